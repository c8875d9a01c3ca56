// The stage-level kernel: a block does a whole tree node. The digits stay in registers, packed, and
// each digit polynomial exists for one limb at a time, between its NTT and its multiplication.
#include "nodes.cuh"

template <class Kind>
__global__ void __launch_bounds__(LIMB_THREADS, 1) fused_stage(Stage stage) {
    const Kind node(stage, blockIdx.x);
    const Gadget& gadget = GADGETS[stage.gadget];

    Each<Digits> digits;
#pragma unroll
    for (u32 half = 0; half < Kind::HALVES; half++) {
        Each<typename Kind::Sum> fractions;
        FOR_EACH(i) fractions[i].start(gadget);
        Residues next = node.input(half, 0);
#pragma unroll 1
        for (u32 limb = 0; limb < Kind::L; limb++) {
            Residues x = next;
            if (limb + 1 < Kind::L) next = node.input(half, limb + 1);
            x = intt(x, limb, gadget.cofactors[limb], stage.tables);
            FOR_EACH(i) fractions[i].add(gadget, limb, x[i]);
        }
        FOR_EACH(i) digits[i].take(half, fractions[i]);
    }

#pragma unroll 1
    for (u32 limb = 0; limb < Kind::L; limb++) {
        Sums a(node.seed(0, limb)), b(node.seed(1, limb));
#pragma unroll 1
        for (u32 j = 0; j < Kind::HALVES * gadget.digits; j++) {
            // These arrive while the NTT runs.
            Residues row_a = node.row(j, 0, limb), row_b = node.row(j, 1, limb), x;
            FOR_EACH(i) x[i] = digits[i].digit(j, gadget.bits) + PRIMES[limb].q;
            x = ntt(x, limb, stage.tables);
            a.add(x, row_a), b.add(x, row_b);
        }
        node.output(0, limb, a.reduce(limb));
        node.output(1, limb, b.reduce(limb));
    }
}
