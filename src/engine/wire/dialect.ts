import type { ByteString } from '../core/bytes.ts';

export const OLDEST_PROTOCOL = 27;
export const NEWEST_PROTOCOL = 32;

/** The features that a server announces, from protocol 30. */
export const Compat = {
  incremental: 1 << 0,
  symlinkTimes: 1 << 1,
  convertedTargets: 1 << 2,
  errorEndsList: 1 << 3,
  noXattrShortcut: 1 << 4,
  seedFirst: 1 << 5,
  inplacePartial: 1 << 6,
  negotiation: 1 << 7,
  idZeroNames: 1 << 8,
  /** Ours alone: a file can be split across connections. */
  ranges: 1 << 24,
} as const;

/** The letter by which a client, in the value of `-e`, offers each feature. */
const LETTERS: Record<keyof typeof Compat, string> = {
  incremental: 'i',
  symlinkTimes: 'L',
  convertedTargets: 's',
  errorEndsList: 'f',
  noXattrShortcut: 'x',
  seedFirst: 'C',
  inplacePartial: 'I',
  negotiation: 'v',
  idZeroNames: 'u',
  ranges: 'K',
};

/** What two ends have agreed to speak. */
export interface Dialect extends Readonly<Record<keyof typeof Compat, boolean>> {
  readonly protocol: number;
  readonly compatFlags: number;
}

export function dialectOf(protocol: number, compatFlags: number): Dialect {
  const has = (flag: number) => (compatFlags & flag) !== 0;
  return {
    protocol,
    compatFlags,
    incremental: has(Compat.incremental),
    symlinkTimes: has(Compat.symlinkTimes),
    convertedTargets: has(Compat.convertedTargets),
    errorEndsList: has(Compat.errorEndsList) || protocol >= 31,
    noXattrShortcut: has(Compat.noXattrShortcut) || protocol < 31,
    seedFirst: has(Compat.seedFirst),
    inplacePartial: has(Compat.inplacePartial),
    negotiation: has(Compat.negotiation),
    idZeroNames: has(Compat.idZeroNames),
    ranges: has(Compat.ranges),
  };
}

/** A client's offer. */
export function clientInfoFor(incremental: boolean, ranges = false, isRelayed = false): ByteString {
  const withheld = [!incremental && LETTERS.incremental, !ranges && LETTERS.ranges];
  // These change how a delta is made, and the server at the other end may be too old for them.
  if (isRelayed) withheld.push(LETTERS.seedFirst, LETTERS.inplacePartial);
  const letters = Object.values(LETTERS).filter((letter) => !withheld.includes(letter));
  return `.${letters.join('')}`;
}

/** A server's answer to an offer. The two symlink flags say what the server itself can do. */
export function compatFlagsFor(clientInfo: ByteString, incremental: boolean): number {
  let flags: number = Compat.symlinkTimes | Compat.convertedTargets;
  for (const [feature, letter] of Object.entries(LETTERS)) {
    if (clientInfo.includes(letter)) flags |= Compat[feature as keyof typeof Compat];
  }
  return incremental ? flags : flags & ~Compat.incremental;
}

/** The options that decide which fields a file list has. */
export interface ListFields {
  readonly owner: boolean;
  readonly group: boolean;
  readonly links: boolean;
  readonly devices: boolean;
  readonly specials: boolean;
  readonly hardLinks: boolean;
  readonly atimes: boolean;
  readonly acls: boolean;
  readonly xattrs: number;
  readonly checksum: boolean;
  readonly numericIds: boolean;
}
