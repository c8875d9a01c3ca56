// The two changes of modulus: after ExpandQuery, and for the answer.
#include "drop.cuh"
#include "gadget.cuh"

struct DropLimb {
    const Tables* tables;
    const u32* leaves;  // [slot][query][half]: the rows, each bit's b rows, then each bit's a rows
    u32* rows;          // [query][half][row]
    u32* bits;          // [query][stage][a rows, then b rows][half]
    u32 row_count, stages;
    u32 left;  // at the start of each half of the rows; the nodes that made the others have done
               // them
};

// Drops a leaf's last limb, and puts it where the next phases read it.
// The grid is halves by queries by the slots that are left.
__global__ void __launch_bounds__(LIMB_THREADS, 2) drop_limb(DropLimb job) {
    u32 half = blockIdx.x, query = blockIdx.y, slot = blockIdx.z;
    slot += ((slot >= job.left) + (slot >= 2 * job.left)) * (job.row_count / 2 - job.left);
    const u32* from = job.leaves + (u64(slot * gridDim.y + query) * 2 + half) * LIMBS * N;
    u32* to = job.rows + (u64(query * 2 + half) * job.row_count + slot) * KEPT * N;
    if (slot >= job.row_count) {
        u32 leaf = slot - job.row_count, digit = leaf % SELECT_DIGITS, bit = leaf / SELECT_DIGITS;
        u32 row = bit < job.stages ? SELECT_DIGITS + digit : digit;
        u64 ciphertext = (query * job.stages + bit % job.stages) * 2 * SELECT_DIGITS + row;
        to = job.bits + (ciphertext * 2 + half) * KEPT * N;
    }
    drop_last_limb(to, from, from + KEPT * N, job.tables);
}

struct Compress {
    const Tables* tables;
    const u32* winners;  // [plane][query][half]
    u64* fractions;      // [query][plane][half]
};

// Rescales a polynomial to the bits of an answer. The grid is halves by queries by planes.
__global__ void __launch_bounds__(LIMB_THREADS) compress(Compress job) {
    u32 half = blockIdx.x, query = blockIdx.y, plane = blockIdx.z;
    const u32* from = job.winners + (u64(plane * gridDim.y + query) * 2 + half) * KEPT * N;
    const Gadget& gadget = GADGETS[ANSWER_GADGETS + half];

    Each<Fraction<3>> fractions;
    FOR_EACH(i) fractions[i].start(gadget);
#pragma unroll 1
    for (u32 limb = 0; limb < KEPT; limb++) {
        Residues x = intt(load_points(from + limb * N), limb, gadget.cofactors[limb], job.tables);
        FOR_EACH(i) fractions[i].add(gadget, limb, x[i]);
    }
    u64* to = job.fractions + (u64(query * gridDim.z + plane) * 2 + half) * N + threadIdx.x;
    FOR_EACH(i) store(to + i * LIMB_THREADS, fractions[i].low_bits());
}
