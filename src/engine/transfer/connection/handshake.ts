import type { ByteString } from '../../core/bytes.ts';
import { Exit, ProtocolError, SyncError } from '../../core/errors.ts';
import type { Side } from '../../core/events.ts';
import { CHECKSUM_NAMES, type Checksums, canonicalChecksum, loadChecksums } from '../../delta/checksums.ts';
import { hasChecksum } from '../../delta/hashers.ts';
import type { Environment } from '../../options/option.ts';
import type { Settings } from '../../options/settings.ts';
import { compatFlagsFor, type Dialect, dialectOf, OLDEST_PROTOCOL } from '../../wire/dialect.ts';
import { DIGESTS_OFFER } from '../../wire/digests.ts';
import {
  COMPRESSION_NAMES,
  type Compression,
  loadCompression,
  whatIsMissingFor,
  workingCompressions,
} from '../../wire/tokens/index.ts';
import type { Context } from '../context.ts';
import { canReceiveIncrementally } from '../receiver/receiver.ts';
import type { Connection } from './connection.ts';

/** A greater number is no version at all, but text from a remote shell's start-up files. */
const HIGHEST_CONCEIVABLE_PROTOCOL = 40;

/** What both ends know once they have greeted each other. */
export interface Agreement {
  readonly dialect: Dialect;
  readonly seed: number;
  readonly checksums: Checksums;
  readonly compression: Compression;
  /** Both ends are kitesync, and have offered to compare directories by their digests. */
  readonly digests?: boolean;
  /** Yet to be given, since a server has no way to tell until its output is framed. */
  readonly warnings?: string[];
}

export interface Greeting {
  readonly isServer: boolean;
  readonly env: Environment;
  /** Both ends are in this process. */
  readonly local?: boolean;
  /** What a server's client can do: the value of its `-e`. */
  readonly clientInfo?: string | undefined;
  /** The session will go as usual, so that it can begin with digests. */
  readonly allowsDigests?: boolean;
  /** Already agreed, with a daemon. */
  readonly protocol?: number | undefined;
}

/** One kind of algorithm that the ends must settle on. */
interface Choice {
  readonly kind: 'checksum' | 'compress';
  readonly known: readonly string[];
  /** Whether a name is offered though the user has not listed it. */
  readonly isOffered: (name: string) => boolean;
  readonly variable: string;
  /** What is used with a peer that cannot negotiate. */
  readonly fallback: string;
  readonly chosen: string | undefined;
  /** Offered after the names, and never chosen. */
  readonly extension?: string | undefined;
}

export function canRecurseIncrementally(settings: Settings, side: Side): boolean {
  return (
    settings.recursive && settings.incrementalRecursion && (side === 'sender' || canReceiveIncrementally(settings))
  );
}

export async function shakeHands(connection: Connection, context: Context, greeting: Greeting): Promise<Agreement> {
  const { settings } = context;
  const protocol = greeting.protocol ?? (await exchangeVersions(connection, settings.protocol));
  context.debug(
    'proto',
    1,
    () => `(${greeting.isServer ? 'Server' : 'Client'}) Protocol versions: negotiated=${protocol}`,
  );
  checkProtocolSupport(settings, protocol, greeting.local);
  const dialect = dialectOf(protocol, protocol < 30 ? 0 : await exchangeFeatures(connection, context, greeting));
  const working = settings.compress ? await workingCompressions() : [];
  const [checksum, compress] = choicesFor(settings, protocol, working);
  const offersDigests = greeting.allowsDigests && settings.fast.digests && settings.recursive && !context.io.hasStore;
  const choices = [{ ...checksum, extension: offersDigests ? DIGESTS_OFFER : undefined }, compress];
  const { names, isExtended: digests } = await negotiate(connection, choices, dialect, settings, greeting);
  const [checksumName, compressName] = names;

  const seed = greeting.isServer
    ? settings.checksumSeed || 1 + Math.floor(Math.random() * 0x7ffffffe)
    : await connection.read((reader) => reader.int32());
  if (greeting.isServer) connection.writer.int32(seed);

  const agreement = await agree(settings, dialect, seed, checksumName, compressName);
  const { name, level } = agreement.compression;
  if (!greeting.isServer) {
    const how = (choice: Choice) =>
      `Client${dialect.negotiation && !choice.chosen ? ' negotiated' : ''} ${choice.kind}`;
    context.debug('nstr', 1, () => `${how(checksum)}: ${agreement.checksums.name}`);
    if (settings.compress) context.debug('nstr', 1, () => `${how(compress)}: ${name} (level ${level})`);
  }
  const passedOver = compressName ? COMPRESSION_NAMES.filter((known) => !working.includes(known)) : [];
  return { ...agreement, digests, warnings: shortfalls(context, agreement.compression, passedOver) };
}

/** What this end wanted of compression, and cannot have for want of a library. */
function shortfalls(
  { settings, side }: Context,
  { name, threads }: Compression,
  passedOver: readonly string[],
): string[] {
  const missing = passedOver.find((better) => COMPRESSION_NAMES.indexOf(better) < COMPRESSION_NAMES.indexOf(name));
  const lacksThreads = side === 'sender' && name === 'zstd' && threads < (settings.compress?.threads ?? 0);
  return [
    ...(missing && name !== 'none' ? [`${whatIsMissingFor(missing)}, so ${name} is used`] : []),
    ...(lacksThreads ? ['--compress-threads needs a libzstd that has threads, so one thread is used'] : []),
  ];
}

/** A name that is undefined is the user's choice or the protocol's default. */
export async function agree(
  settings: Settings,
  dialect: Dialect,
  seed: number,
  checksumName?: string,
  compressName?: string,
): Promise<Agreement> {
  const { protocol, seedFirst } = dialect;
  const [checksum, compress] = choicesFor(settings, protocol);
  const transfer = checksumName ?? checksum.chosen ?? checksum.fallback;
  const list = settings.checksumChoice?.list ?? transfer;
  const seededFiles = protocol < 30 && checksum.chosen === undefined;
  const asked = compressName ?? compress.chosen ?? compress.fallback;
  const compression = await loadCompression(asked, settings.compress?.level, settings.compress?.threads ?? 0);
  const checksums = await loadChecksums({ transfer, list, seed, seedFirst, seededFiles });
  return { dialect, seed, checksums, compression };
}

/** Refuses the options that an old protocol cannot carry. */
function checkProtocolSupport(settings: Settings, protocol: number, local = false): void {
  const alternates = settings.alternates && `--${settings.alternates.use}-dest`;
  const needs: [used: unknown, what: string, since: number][] = [
    [settings.acls && !local, '--acls', 30],
    [settings.xattrs, '--xattrs', local ? 29 : 30],
    [settings.fuzzy, '--fuzzy', 29],
    [alternates && settings.inplace, `${alternates} with --inplace`, 29],
    [settings.alternates?.directories[1], `Using more than one ${alternates} option`, 29],
    [settings.pruneEmptyDirs, '--prune-empty-dirs', 29],
  ];
  for (const [used, what, since] of needs) {
    if (used && protocol < since) {
      throw new ProtocolError(`${what} requires protocol ${since} or higher (negotiated ${protocol}).`);
    }
  }
}

async function exchangeVersions(connection: Connection, ours: number): Promise<number> {
  connection.writer.int32(ours);
  const theirs = await connection.read((reader) => reader.int32());
  if (theirs < 1 || theirs > HIGHEST_CONCEIVABLE_PROTOCOL)
    throw new ProtocolError('protocol version mismatch -- is your shell clean?');
  if (theirs < OLDEST_PROTOCOL) {
    throw new ProtocolError(`the peer speaks protocol ${theirs}; the oldest that we speak is ${OLDEST_PROTOCOL}`);
  }
  return Math.min(ours, theirs);
}

async function exchangeFeatures(connection: Connection, { settings, side }: Context, greeting: Greeting) {
  const incremental = canRecurseIncrementally(settings, side);
  if (greeting.isServer) {
    const flags = compatFlagsFor(greeting.clientInfo ?? '', incremental);
    connection.writer.varint(flags);
    return flags;
  }
  const flags = await connection.read((reader) => reader.varint());
  if (dialectOf(30, flags).incremental && !incremental) {
    throw new ProtocolError('the server chose incremental recursion, which was not offered');
  }
  return flags;
}

function choicesFor(
  { checksumChoice, compress }: Settings,
  protocol: number,
  compressions: readonly string[] = [],
): [Choice, Choice] {
  const fallback = protocol < 30 ? 'md4' : 'md5';
  return [
    {
      kind: 'checksum',
      known: CHECKSUM_NAMES,
      isOffered: hasChecksum,
      variable: 'RSYNC_CHECKSUM_LIST',
      fallback,
      chosen: checksumChoice?.transfer,
    },
    {
      kind: 'compress',
      known: compressions,
      isOffered: () => true,
      variable: 'RSYNC_COMPRESS_LIST',
      fallback: 'zlib',
      chosen: compress ? compress.choice : 'none',
    },
  ];
}

/** Both ends send their lists at once, and the client's first name that the server also has wins. */
async function negotiate(
  connection: Connection,
  options: Choice[],
  dialect: Dialect,
  settings: Settings,
  { isServer, env }: Greeting,
): Promise<{ names: (string | undefined)[]; isExtended: boolean }> {
  // A batch file does not record what was negotiated, so it must use the defaults.
  const offers = options.map((choice) =>
    settings.batch && !isServer ? [choice.fallback] : offerFor(choice, env, isServer),
  );
  for (const [index, { chosen, extension }] of options.entries()) {
    const offer = offers[index]?.join(' ') || 'INVALID';
    if (dialect.negotiation && !chosen) connection.writer.shortString(extension ? `${offer} ${extension}` : offer);
  }
  let isExtended = false;
  const names: (string | undefined)[] = [];
  for (const [index, choice] of options.entries()) {
    const ours = offers[index] ?? [];
    const { kind, chosen, fallback, variable } = choice;
    if (chosen && isServer && env[variable]?.trim() && choice.known.length > 0 && !ours.includes(chosen)) {
      throw new SyncError(Exit.unsupported, `Your --${kind}-choice value (${chosen}) was refused by the server.`);
    }
    if (chosen) {
      names.push(undefined);
      continue;
    }
    const theirs = dialect.negotiation ? namesIn(await connection.read((reader) => reader.shortString())) : [fallback];
    isExtended ||= theirs.some((name) => name === choice.extension);
    const [preferred, accepted] = isServer ? [theirs, ours] : [ours, theirs];
    const name = preferred.find((candidate) => accepted.includes(candidate));
    if (!name) {
      const lists = `ours: ${ours.join(' ')}; the peer's: ${theirs.join(' ')}`;
      throw new SyncError(Exit.unsupported, `Failed to negotiate a ${kind} choice (${lists}).`);
    }
    names.push(dialect.negotiation ? name : undefined);
  }
  return { names, isExtended };
}

/** The variable may hold `CLIENT & SERVER`, a list for each role. */
function offerFor({ known, isOffered, variable }: Choice, env: Environment, isServer: boolean): readonly string[] {
  const [forClient = '', forServer = forClient] = (env[variable] ?? '').split('&');
  const asked = namesIn(isServer ? forServer : forClient);
  if (asked.length > 0) return asked.filter((name) => known.includes(name));
  return known.filter((name) => isOffered(name) && (isServer || name !== 'none'));
}

function namesIn(list: ByteString): string[] {
  return (list.toLowerCase().match(/\S+/g) ?? []).map((name) => canonicalChecksum(name) ?? name);
}
