// Versions of one file mostly differ in a number: a release, a date, a counter or a hash. So names are compared by their
// shapes, in which every number looks the same, and among equals the nearest number wins.

import type { ByteString } from '../../../core/bytes.ts';
import { compare, countBefore } from '../../../core/sorted.ts';

/** In each order, this many names on either side of the wanted one are looked at. */
const NEIGHBOURS = 6;
/** Similar names have more in common than not. */
const LEAST_SIMILARITY = 0.5;
/** A word of hexadecimal digits, or numbers joined as in a version or a date. */
const NUMBER = /(?<![a-z\d])(?=[a-f]*\d)[a-f\d]{6,}(?![a-z\d])|\d+(?:[-._:]\d+)*/g;

interface Spelling {
  readonly shape: string;
  /** Sorts numbers by their value. */
  readonly natural: string;
}

interface Known<T> extends Spelling {
  readonly item: T;
}

/** Each brings together the names that are alike in one way: in shape, in how they begin, and in how they end. */
const ORDERS: readonly ((name: Spelling) => string)[] = [
  ({ shape, natural }) => `${shape}\0${natural}`,
  ({ natural }) => natural,
  ({ shape, natural }) => `${[...shape].reverse().join('')}\0${natural}`,
];

/** Finds the names that are like a given one, in time that hardly grows with their number. */
export class SimilarNames<T extends { readonly name: ByteString }> {
  private readonly orders;

  constructor(items: readonly T[]) {
    const all = items.map((item): Known<T> => ({ item, ...spellingOf(item.name) }));
    this.orders = ORDERS.map((keyOf) => ({
      keyOf,
      sorted: all.map((known) => ({ key: keyOf(known), known })).sort((a, b) => compare(a.key, b.key)),
    }));
  }

  /** The most similar first. Of equal names, the one that was given first. */
  ranked(name: ByteString): T[] {
    const wanted = spellingOf(name);
    const near = new Set<Known<T>>();
    for (const { keyOf, sorted } of this.orders) {
      const place = countBefore(keyOf(wanted), sorted, ({ key }) => key);
      for (const { known } of sorted.slice(Math.max(0, place - NEIGHBOURS), place + NEIGHBOURS)) near.add(known);
    }
    const similarityTo = similarityOf(wanted.shape);
    return [...near]
      .map((known) => ({ ...known, similarity: similarityTo(known.shape) }))
      .filter(({ similarity }) => similarity > LEAST_SIMILARITY)
      .sort((a, b) => b.similarity - a.similarity || compareNearness(wanted.natural, a.natural, b.natural))
      .map(({ item }) => item);
  }
}

function spellingOf(name: ByteString): Spelling {
  const folded = name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
  // No name has a slash, so it can stand for a number.
  return {
    shape: folded.replace(NUMBER, '/'),
    natural: folded.replace(/\d+/g, (digits) => `/${String.fromCharCode(digits.length)}${digits}`),
  };
}

/** From 0 to 1. The stem says which file it is, so it counts once by itself and again as a part of the whole. */
function similarityOf(shape: string): (other: string) => number {
  const stemOf = (whole: string) => whole.replace(/(?<=[^.])\..*/s, '');
  const [whole, stem] = [pairsIn(shape), pairsIn(stemOf(shape))];
  return (other) =>
    other === shape ? 1 : (overlap(whole, pairsIn(other)) + overlap(stem, pairsIn(stemOf(other)))) / 2;
}

/** The pairs of adjacent bytes, with a zero before the first and after the last. */
function pairsIn(text: string): Set<number> {
  const pairs = new Set<number>();
  for (let at = 0; at <= text.length; at++) pairs.add((text.charCodeAt(at - 1) << 8) | text.charCodeAt(at));
  return pairs;
}

/** Dice's coefficient. */
function overlap(a: Set<number>, b: Set<number>): number {
  let shared = 0;
  for (const pair of a) if (b.has(pair)) shared++;
  return (2 * shared) / (a.size + b.size);
}

/** The name itself, then the latest before it, from which it was probably made, and then the earliest after it. */
function compareNearness(wanted: string, a: string, b: string): number {
  return a > wanted || b > wanted ? compare(a, b) : compare(b, a);
}
