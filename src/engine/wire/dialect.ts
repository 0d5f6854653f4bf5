import type { ByteString } from '../core/bytes.ts';

export const OLDEST_PROTOCOL = 27;
export const NEWEST_PROTOCOL = 32;

/** The flag by which a server announces each feature, from protocol 30, and the letter by which a client offers it. */
const FEATURES = {
  incremental: { flag: 1 << 0, letter: 'i' },
  symlinkTimes: { flag: 1 << 1, letter: 'L' },
  convertedTargets: { flag: 1 << 2, letter: 's' },
  errorEndsList: { flag: 1 << 3, letter: 'f' },
  noXattrShortcut: { flag: 1 << 4, letter: 'x' },
  seedFirst: { flag: 1 << 5, letter: 'C' },
  inplacePartial: { flag: 1 << 6, letter: 'I' },
  negotiation: { flag: 1 << 7, letter: 'v' },
  idZeroNames: { flag: 1 << 8, letter: 'u' },
  /** Ours alone: a file can be split across connections. */
  ranges: { flag: 1 << 24, letter: 'K' },
} as const;

/** What two ends have agreed to speak. */
export interface Dialect extends Readonly<Record<keyof typeof FEATURES, boolean>> {
  readonly protocol: number;
  readonly compatFlags: number;
}

export function dialectOf(protocol: number, compatFlags: number): Dialect {
  const flags = compatFlags | (protocol >= 31 ? FEATURES.errorEndsList : FEATURES.noXattrShortcut).flag;
  const features = Object.entries(FEATURES).map(([name, { flag }]) => [name, (flags & flag) !== 0]);
  return { protocol, compatFlags, ...Object.fromEntries(features) };
}

/** A client's offer, which is the value of its `-e`. */
export function clientInfoFor(incremental: boolean, ranges = false, isRelayed = false): ByteString {
  const withheld: unknown[] = [!incremental && FEATURES.incremental, !ranges && FEATURES.ranges];
  // These change how a delta is made, and the server at the other end may be too old for them.
  if (isRelayed) withheld.push(FEATURES.seedFirst, FEATURES.inplacePartial);
  const offered = Object.values(FEATURES).filter((feature) => !withheld.includes(feature));
  return `.${offered.map(({ letter }) => letter).join('')}`;
}

/** A server's answer to an offer. The two symlink flags say what the server itself can do. */
export function compatFlagsFor(clientInfo: ByteString, incremental: boolean): number {
  let flags = FEATURES.symlinkTimes.flag | FEATURES.convertedTargets.flag;
  for (const { flag, letter } of Object.values(FEATURES)) if (clientInfo.includes(letter)) flags |= flag;
  return incremental ? flags : flags & ~FEATURES.incremental.flag;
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
