//! What the thread for keys is asked to do, and what it does first.

use std::collections::VecDeque;
use std::iter;
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Weak};

use cudarc::driver::DriverError;
use gpir_shared::scheme::EvalKeys;

pub(super) enum Order {
    /// Keys that a query may soon need.
    Prepare(Weak<EvalKeys>),
    /// Keys that a batch waits for, and where to send the slot that is claimed for it.
    Claim(Arc<EvalKeys>, Sender<Result<usize, DriverError>>),
    Stop,
}

/// A batch waits for its claims, so they overtake all keys that were only announced.
pub(super) fn channel() -> (Sender<Order>, impl Iterator<Item = Order>) {
    let ((orders, inbox), mut announced) = (mpsc::channel(), VecDeque::new());
    let next = move || {
        let urgent = inbox.try_iter().find_map(|order| match order {
            Order::Prepare(_) => {
                announced.push_back(order);
                None
            }
            urgent => Some(urgent),
        });
        urgent.or_else(|| announced.pop_front()).or_else(|| inbox.recv().ok())
    };
    (orders, iter::from_fn(next))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_claim_goes_before_keys_that_were_announced_earlier() {
        let keys = [0; 3].map(|_| Arc::new(EvalKeys::new([0; 32], |_, a| a.clone())));
        let (orders, inbox) = channel();
        for keys in &keys[..2] {
            orders.send(Order::Prepare(Arc::downgrade(keys))).unwrap();
        }
        orders.send(Order::Claim(keys[2].clone(), mpsc::channel().0)).unwrap();
        drop(orders);
        let named = inbox.map(|order| match order {
            Order::Prepare(keys) => keys.as_ptr(),
            Order::Claim(keys, _) => Arc::as_ptr(&keys),
            Order::Stop => std::ptr::null(),
        });
        assert_eq!(Vec::from_iter(named), [2, 0, 1].map(|at| Arc::as_ptr(&keys[at])));
    }
}
