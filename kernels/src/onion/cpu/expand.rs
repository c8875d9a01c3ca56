//! ExpandQuery, depth first, so that a node's children are used while they are in the cache.

use std::cell::RefCell;
use std::sync::Mutex;

use gpir_shared::params::{KEPT, N};
use gpir_shared::scheme::{EvalKeys, Shape};

use super::layout::{Pair, Selector, group_of};
use super::node::{Node, drop_limb};
use crate::Request;
use crate::cpu::memory::{Threads, lock};
use crate::cpu::simd::{LINE, Vector, fence};

/// Lends a node with any contents. Each thread reuses its most recent ones.
fn with_node(work: impl FnOnce(&mut Node)) {
    thread_local!(static SPARE: RefCell<Vec<Box<Node>>> = const { RefCell::new(Vec::new()) });
    let mut node = SPARE.with_borrow_mut(Vec::pop).unwrap_or_else(Node::boxed);
    work(&mut node);
    SPARE.with_borrow_mut(|spare| spare.push(node));
}

/// Expands one query into its rows' `pairs` and its RGSW ciphertexts' `selectors`.
pub(super) fn expand_query<V: Vector>(
    threads: &Threads,
    shape: Shape,
    request: Request<'_>,
    pairs: &mut [Pair],
    selectors: &mut [Selector],
) {
    let selectors = selectors.iter_mut().map(Mutex::new).collect();
    let tree = Tree { threads, shape, keys: request.keys, selectors };
    with_node(|root| {
        root.a.copy_from_slice(request.query.ciphertext().a.limbs());
        root.b.copy_from_slice(request.query.ciphertext().b.limbs());
        tree.rows::<V>(root, 0, 0, pairs);
    });
}

struct Tree<'a> {
    threads: &'a Threads,
    shape: Shape,
    keys: &'a EvalKeys,
    selectors: Vec<Mutex<&'a mut Selector>>,
}

impl Tree<'_> {
    fn split<V: Vector>(&self, node: &mut Node, odd: &mut Node, stage: usize) {
        self.threads
            .with_scratch(|scratch| node.split::<V>(odd, stage, self.keys.evk(stage), scratch));
    }

    /// Expands node `index` of `stage`, under which are the rows of `pairs`.
    fn rows<V: Vector>(&self, node: &mut Node, stage: usize, index: usize, pairs: &mut [Pair]) {
        with_node(|odd| {
            self.split::<V>(node, odd, stage);
            let (stage, odd_index) = (stage + 1, index + (1 << stage));
            if let [pair] = pairs {
                self.split_off_selectors::<V>(node, stage, index);
                self.split_off_selectors::<V>(odd, stage, odd_index);
                self.interleave::<V>([node, odd], pair);
            } else {
                let (left, right) = pairs.split_at_mut(pairs.len() / 2);
                rayon::join(
                    || self.rows::<V>(node, stage, index, left),
                    || self.rows::<V>(odd, stage, odd_index, right),
                );
            }
        });
    }

    /// Turns a node into leaf `index`. All that splits off from here on belongs to column bits.
    fn split_off_selectors<V: Vector>(&self, node: &mut Node, from: usize, index: usize) {
        for stage in
            (from..self.shape.expand_stages()).filter(|&t| index < self.shape.expand_nodes(t))
        {
            with_node(|leaf| {
                let slot = index + (1 << stage);
                self.split::<V>(node, leaf, stage);
                self.split_off_selectors::<V>(leaf, stage + 1, slot);
                self.complete::<V>(leaf, &mut lock(&self.selectors[slot - self.shape.rows()]));
            });
        }
    }

    fn interleave<V: Vector>(&self, rows: [&Node; 2], pair: &mut Pair) {
        self.threads.with_scratch(|scratch| {
            drop_limb(
                rows,
                scratch,
                #[inline(always)]
                move |limb, at, [a, b, later_a, later_b]: [V; 4]| {
                    let (group, lane) = group_of(limb, at);
                    let lines = &mut pair[2 * group * LINE..][..4 * LINE];
                    later_a.evens(a).stream(lines, lane);
                    later_b.evens(b).stream(lines, lane + LINE);
                    later_a.odds(a).stream(lines, lane + 2 * LINE);
                    later_b.odds(b).stream(lines, lane + 3 * LINE);
                },
            );
        });
        fence();
    }

    fn complete<V: Vector>(&self, leaf: &Node, selector: &mut Selector) {
        with_node(|row| {
            self.threads
                .with_scratch(|scratch| leaf.convert::<V>(row, self.keys.square(), scratch));
            self.threads.with_scratch(|scratch| {
                drop_limb(
                    [row, leaf],
                    scratch,
                    #[inline(always)]
                    move |limb, at, halves: [V; 4]| {
                        for (half, x) in halves.into_iter().enumerate() {
                            x.store(selector, (half * KEPT + limb) * N + at);
                        }
                    },
                );
            });
        });
    }
}
