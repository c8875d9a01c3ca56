//! Each protocol's CPU back end, beside a peer and beside the machine's own limits.

mod chart;
mod one_shot;
mod onion;
mod results;

use gpir_client::Protocol;

use crate::scorecard::Scorecard;

pub(crate) fn run(card: &mut Scorecard, protocol: Protocol) {
    match protocol {
        Protocol::Onion => onion::run(card),
        _ => one_shot::run(card),
    }
}
