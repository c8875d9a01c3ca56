//! The time, and a way to hide how much of it some work takes.

use std::time::Duration;

pub(super) use platform::date;

/// Runs `work`, and returns once `time` has passed since it began.
///
/// It spins, because a timer's wake-up would still show when the work ended.
pub(crate) fn steady<T>(time: Duration, work: impl FnOnce() -> T) -> T {
    let elapsed = platform::stopwatch();
    let done = work();
    // No clock is read in a nanosecond, so the bound ends only the wait on one that stands still.
    let _ = (0..time.as_nanos()).any(|_| elapsed() >= time);
    done
}

#[cfg(not(target_arch = "wasm32"))]
mod platform {
    use std::time::{Duration, Instant, UNIX_EPOCH};

    pub(crate) fn date() -> Duration {
        UNIX_EPOCH.elapsed().unwrap_or_default()
    }

    pub(super) fn stopwatch() -> impl Fn() -> Duration {
        let start = Instant::now();
        move || start.elapsed()
    }
}

#[cfg(target_arch = "wasm32")]
mod platform {
    use std::time::Duration;

    #[wasm_bindgen::prelude::wasm_bindgen]
    extern "C" {
        #[wasm_bindgen(js_namespace = performance)]
        fn now() -> f64;
    }

    pub(crate) fn date() -> Duration {
        Duration::from_millis(js_sys::Date::now() as u64)
    }

    pub(super) fn stopwatch() -> impl Fn() -> Duration {
        let start = now();
        move || Duration::from_nanos(((now() - start) * 1e6) as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_work_takes_the_whole_time() {
        let (elapsed, time) = (platform::stopwatch(), Duration::from_millis(2));
        assert!(steady(time, || true) && elapsed() >= time);
    }
}
