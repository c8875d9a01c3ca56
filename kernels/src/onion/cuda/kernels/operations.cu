// The operation-level kernels, in the order that a stage runs them. Each splits its work as finely
// as it can, and passes its result on through global memory, which should mean L2.
#include "nodes.cuh"

struct Operation {
    Stage stage;
    u32* inputs;       // [node][half][limb]
    u32* digits;       // [node][digit], signed
    u32* transformed;  // [node][digit][limb]
    u32 skipped;       // nodes of the batch that earlier launches have done

    __device__ __forceinline__ Position position() const {
        u32 number = skipped + blockIdx.x, node = number / stage.planes;
        return {node % stage.nodes, number % stage.planes, node / stage.nodes};
    }
};

// The polynomials to decompose: for ExpandQuery the substitution, for ColTor the difference.
// The grid is nodes by limbs by halves.
template <class Kind>
__global__ void __launch_bounds__(LIMB_THREADS) prepare(Operation op) {
    u32 limb = blockIdx.y, half = blockIdx.z;
    u32* to = op.inputs + u64(blockIdx.x * Kind::HALVES + half) * Kind::POLY + limb * N;
    store_points(to, Kind(op.stage, op.position()).input(half, limb));
}

// In place. The grid is polynomials by limbs.
__global__ void __launch_bounds__(LIMB_THREADS, 2) inverse_ntt(Operation op) {
    u32 limb = blockIdx.y;
    u32* place = op.inputs + (u64(blockIdx.x) * gridDim.y + limb) * N;
    Factor cofactor = GADGETS[op.stage.gadget].cofactors[limb];
    Residues x = intt(load_points(place), limb, cofactor, op.stage.tables);
    store_strided(place + threadIdx.x, LIMB_THREADS, x);
}

// A thread for each coefficient. The grid is nodes by runs of coefficients.
template <class Kind>
__global__ void __launch_bounds__(DCP_THREADS) dcp(Operation op) {
    const Gadget& gadget = GADGETS[op.stage.gadget];
    u32 i = blockIdx.y * DCP_THREADS + threadIdx.x, count = Kind::HALVES * gadget.digits;
    const u32* from = op.inputs + u64(blockIdx.x) * Kind::HALVES * Kind::POLY + i;

    Digits digits = {};
#pragma unroll
    for (u32 half = Kind::HALVES; half-- > 0;) {
        digits.move_up();
        typename Kind::Sum fraction;
        fraction.start(gadget);
#pragma unroll
        for (u32 limb = 0; limb < Kind::L; limb++) {
            fraction.add(gadget, limb, load(from + half * Kind::POLY + limb * N));
        }
        digits.take(fraction);
    }
    u32* to = op.digits + u64(blockIdx.x) * count * N + i;
    for (u32 j = 0, at = 0; j < count; j++, at += gadget.bits) {
        store(to + j * N, digits.digit(at / 32, at % 32, gadget.bits));
    }
}

// From any signed coefficients, so it encodes plaintexts too. The grid is polynomials by limbs.
__global__ void __launch_bounds__(LIMB_THREADS, 2) forward_ntt(Operation op) {
    u32 limb = blockIdx.y;
    const Prime p = PRIMES[limb];
    Residues x = load_strided(op.digits + u64(blockIdx.x) * N + threadIdx.x, LIMB_THREADS);
    FOR_EACH(i) x[i] = p.shrink(x[i] ^ 1u << 31) + p.minus_half_word;
    x = ntt(x, limb, op.stage.tables);
    FOR_EACH(i) x[i] = p.trim(p.shrink(x[i]));
    store_points(op.transformed + (u64(blockIdx.x) * gridDim.y + limb) * N, x);
}

// The grid is nodes by limbs by halves of the result.
template <class Kind>
__global__ void __launch_bounds__(LIMB_THREADS, 2) multiply_accumulate(Operation op) {
    const Kind node(op.stage, op.position());
    u32 limb = blockIdx.y, half = blockIdx.z;
    u32 count = Kind::HALVES * GADGETS[op.stage.gadget].digits;
    const u32* digits = op.transformed + u64(blockIdx.x) * count * Kind::POLY + limb * N;

    Sums sums(node.seed(half, limb));
#pragma unroll 2
    for (u32 j = 0; j < count; j++) {
        sums.add(load_points(digits + j * Kind::POLY), node.row(j, half, limb));
    }
    __syncthreads();
    node.output(half, limb, sums.reduce(limb));
}
