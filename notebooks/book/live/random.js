// The draws of numpy.random.default_rng(seed), so that a run here is the run that rsqp.solve makes
// from the same seed: O'Neill's PCG64, Lemire's bounded integers, Marsaglia and Tsang's ziggurat.

const MULTIPLIER = 0x2360ed051fc65da44385df649fccf645n;

/** NumPy's SeedSequence: eight well-mixed words of 32 bits from one. @param {number} seed */
function seedWords(seed) {
  /** A hash whose key moves on at each use. @param {number} key @param {number} factor */
  const hasher = (key, factor) => (/** @type {number} */ word) => {
    word ^= key;
    key = Math.imul(key, factor);
    word = Math.imul(word, key);
    return (word ^ (word >>> 16)) >>> 0;
  };
  const hash = hasher(0x43b0d7e5, 0x931e8875);
  const pool = [seed, 0, 0, 0].map(hash);
  for (let from = 0; from < 4; from++)
    for (let to = 0; to < 4; to++) {
      if (from === to) continue;
      const mixed = Math.imul(0xca01f9dd, pool[to]) - Math.imul(0x4973f715, hash(pool[from]));
      pool[to] = mixed ^ (mixed >>> 16);
    }
  return [...pool, ...pool].map(hasher(0x8b51f9dd, 0x58f38ded));
}

/** A number modulo 2¹²⁸ as four words of 32 bits, the lowest first. @param {bigint} number */
function digits(number) {
  return Uint32Array.from([0n, 32n, 64n, 96n], (shift) => Number((number >> shift) & 0xffffffffn));
}

/** The low word of a product of two words. @param {number} a @param {number} b */
function lowWord(a, b) {
  return Math.imul(a, b) >>> 0;
}

/** The high word of a product of two words. @param {number} a @param {number} b */
function highWord(a, b) {
  return Math.floor((a * b - lowWord(a, b)) / 2 ** 32 + 0.5); // a * b is off by under 2¹²
}

// The ziggurat covers the normal density with 256 layers of equal area. WIDTH[0] is the base's.
const TAIL = 3.654152885361009;
const AREA = 0.004928673233974658;
const density = (/** @type {number} */ x) => Math.exp(-0.5 * x * x);
const WIDTH = new Float64Array(256).fill(TAIL);
WIDTH[0] = AREA / density(TAIL);
for (let i = 254; i > 0; i--)
  WIDTH[i] = Math.sqrt(-2 * Math.log(AREA / WIDTH[i + 1] + density(WIDTH[i + 1])));
const ABOVE = Float64Array.of(TAIL, 0, ...WIDTH.subarray(1, 255)); // the width of the next layer

const FACTOR = digits(MULTIPLIER);

export class Generator {
  #state;
  #increment;
  #words = new Uint32Array(2); // the low and the high half of the latest 64 bits
  #halfLeft = false;

  /** @param {number} seed a whole number below 2³² */
  constructor(seed) {
    const words = seedWords(seed).map(BigInt);
    const [state, stream] = [0, 4].map((at) =>
      [1, 0, 3, 2].reduce((number, i) => (number << 32n) | words[at + i], 0n),
    );
    const increment = 2n * stream + 1n;
    this.#state = digits((state + increment) * MULTIPLIER + increment);
    this.#increment = digits(increment);
  }

  /** The next 64 bits. A run takes up to millions, for which BigInt is too slow. */
  #next() {
    const s = this.#state;
    const m = FACTOR;
    const add = this.#increment;
    // state = state * MULTIPLIER + increment, by long multiplication
    const c0 = add[0] + lowWord(s[0], m[0]);
    let c1 = add[1] + lowWord(s[0], m[1]) + lowWord(s[1], m[0]);
    c1 += highWord(s[0], m[0]) + Math.floor(c0 / 2 ** 32);
    let c2 = add[2] + lowWord(s[0], m[2]) + lowWord(s[1], m[1]) + lowWord(s[2], m[0]);
    c2 += highWord(s[0], m[1]) + highWord(s[1], m[0]) + Math.floor(c1 / 2 ** 32);
    let c3 = add[3] + Math.floor(c2 / 2 ** 32);
    for (let i = 0; i < 4; i++) c3 += lowWord(s[i], m[3 - i]);
    for (let i = 0; i < 3; i++) c3 += highWord(s[i], m[2 - i]);
    s[0] = c0;
    s[1] = c1;
    s[2] = c2;
    s[3] = c3;
    // The output is the exclusive or of the state's halves, rotated by its top six bits.
    const low = s[0] ^ s[2];
    const high = s[1] ^ s[3];
    const turn = (s[3] >>> 26) & 31;
    const swap = s[3] >>> 31;
    this.#words[swap] = (low >>> turn) | ((high << 1) << (31 - turn));
    this.#words[1 - swap] = (high >>> turn) | ((low << 1) << (31 - turn));
    return this.#words;
  }

  #uniform() {
    const [low, high] = this.#next();
    return (high * 2 ** 21 + (low >>> 11)) / 2 ** 53;
  }

  /** One of 0, ..., count - 1, for a small count. @param {number} count */
  integer(count) {
    for (;;) {
      this.#halfLeft = !this.#halfLeft;
      const scaled = count * (this.#halfLeft ? this.#next()[0] : this.#words[1]);
      const low = scaled >>> 0;
      if (low >= count || low >= 2 ** 32 % count) return Math.floor(scaled / 2 ** 32);
    }
  }

  /** A standard normal number. Over 99 tries in 100 are accepted. */
  normal() {
    for (;;) {
      const words = this.#next();
      const layer = words[0] & 255;
      const sign = words[0] & 256 ? -1 : 1;
      const mantissa = (words[1] & 0x1fffffff) * 2 ** 23 + (words[0] >>> 9);
      const x = (mantissa / 2 ** 52) * WIDTH[layer];
      if (x < ABOVE[layer]) return sign * x;
      if (layer === 0) return (words[0] & (1 << 17) ? -1 : 1) * this.#tail();
      const [top, bottom] = [density(ABOVE[layer]), density(WIDTH[layer])];
      if (bottom + (top - bottom) * this.#uniform() < density(x)) return sign * x;
    }
  }

  #tail() {
    for (;;) {
      const x = -Math.log1p(-this.#uniform()) / TAIL;
      if (-2 * Math.log1p(-this.#uniform()) > x * x) return TAIL + x;
    }
  }
}
