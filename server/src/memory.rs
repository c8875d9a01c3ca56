//! How much more main memory this process can take before Linux refuses it, or kills it.

use std::fs;
use std::path::Path;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// The least of what the machine, the process's control groups and its own limits have left;
/// `None` if unknown.
pub(crate) fn available() -> Option<u64> {
    [resident(read), reservable()].into_iter().flatten().min()
}

/// What `ulimit -v` and `ulimit -d` have left. They count memory that is only reserved, too.
fn reservable() -> Option<u64> {
    let left = |(resource, used)| {
        Some(getrlimit(resource).current?.saturating_sub(own(used).unwrap_or(0)))
    };
    [(Resource::As, "VmSize:"), (Resource::Data, "VmData:")].into_iter().filter_map(left).min()
}

/// Has allocations fail where a control group would kill the process without a word.
pub(crate) fn fail_before_being_killed() {
    let limit = getrlimit(Resource::Data);
    if let Some((left, used)) = in_groups(read).zip(own("VmData:")) {
        let current = Some(left.saturating_add(used).min(limit.current.unwrap_or(u64::MAX)));
        // Without it, the process is no worse off than before.
        let _ = setrlimit(Resource::Data, Rlimit { current, ..limit });
    }
}

/// Under `ulimit -v`, keeps glibc from reserving 64 MiB for each thread. It must precede them.
pub(crate) fn reserve_sparingly() {
    #[cfg(target_env = "gnu")]
    if getrlimit(Resource::As).current.is_some() {
        // SAFETY: it takes plain numbers.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
}

fn read(path: &Path) -> Option<String> {
    fs::read_to_string(path).ok()
}

fn own(name: &str) -> Option<u64> {
    Some(field(&read("/proc/self/status".as_ref())?, name)? * 1024)
}

fn resident(read: impl Fn(&Path) -> Option<String>) -> Option<u64> {
    let machine = field(&read("/proc/meminfo".as_ref())?, "MemAvailable:")? * 1024;
    Some(in_groups(read).map_or(machine, |left| left.min(machine)))
}

fn in_groups(read: impl Fn(&Path) -> Option<String>) -> Option<u64> {
    let groups = read("/proc/self/cgroup".as_ref()).unwrap_or_default();
    let left = |root: &str, group: &Path, limit_file: &str, used_field: &str| {
        let folder = Path::new(root).join(group);
        let limit: u64 = read(&folder.join(limit_file))?.trim().parse().ok()?;
        // Cached files are left out: the kernel drops them before it kills anyone.
        Some(limit.saturating_sub(field(&read(&folder.join("memory.stat"))?, used_field)?))
    };
    let in_group = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
        let levels = Path::new(group).ancestors().filter_map(|group| match controllers {
            "" => left("/sys/fs/cgroup", group, "memory.max", "anon"),
            "memory" => left("/sys/fs/cgroup/memory", group, "memory.limit_in_bytes", "total_rss"),
            _ => None,
        });
        levels.min()
    };
    groups.lines().filter_map(in_group).min()
}

/// The number after `name` on a line of its own.
fn field(text: &str, name: &str) -> Option<u64> {
    text.lines().find_map(|line| {
        let mut words = line.split_whitespace();
        (words.next()? == name).then(|| words.next()?.parse().ok())?
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with(files: &[(&str, &str)]) -> Option<u64> {
        let machine = ("/proc/meminfo", "MemFree: 1 kB\nMemAvailable:    8 kB\n");
        resident(|path| {
            let found = files.iter().chain([&machine]).find(|file| Path::new(file.0) == path);
            found.map(|file| file.1.into())
        })
    }

    #[test]
    fn the_tightest_limit_counts() {
        assert_eq!(resident(|_| None), None);
        assert_eq!(with(&[]), Some(8192));
        let nested = [
            ("/proc/self/cgroup", "0::/slice/unit\n"),
            ("/sys/fs/cgroup/slice/unit/memory.max", "max\n"),
            ("/sys/fs/cgroup/slice/memory.max", "5000\n"),
            ("/sys/fs/cgroup/slice/memory.stat", "anon_thp 7\nanon 1000\nfile 3900\n"),
        ];
        assert_eq!(with(&nested), Some(4000));
        let first_version = [
            ("/proc/self/cgroup", "5:cpu:/box\n4:memory:/box\n"),
            ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "700\n"),
            ("/sys/fs/cgroup/memory/memory.stat", "total_rss 100\n"),
        ];
        assert_eq!(with(&first_version), Some(600));
    }
}
