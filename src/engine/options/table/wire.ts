import { ProtocolError, UsageError } from '../../core/errors.ts';
import { NEWEST_PROTOCOL, OLDEST_PROTOCOL } from '../../wire/dialect.ts';
import { ALL, assign, fast, flag, named, type Section, say, setting, textual } from '../option.ts';
import { DEFAULT_MAX_ALLOC } from '../options.ts';
import { integerIn, parseCInteger, parseMoment, parseSize } from '../values.ts';

const seconds = (value: string, name: string) => Math.max(0, parseCInteger(name, value));

/** In bytes a second, rounded to the whole KiB that a server can be told. */
export function parseBandwidth(value: string, name: string): number {
  return Math.round(parseSize(name, value, { unit: 1024, lowest: 512 }) / 1024) * 1024;
}

export const parsePort = (value: string, name: string) => parseCInteger(name, value, 0, 65_535) || undefined;

function parseProtocol(value: string, name: string): number {
  const protocol = parseCInteger(name, value);
  if (protocol >= OLDEST_PROTOCOL && protocol <= NEWEST_PROTOCOL) return protocol;
  throw new ProtocolError(`--protocol must be from ${OLDEST_PROTOCOL} to ${NEWEST_PROTOCOL}.`);
}

export const WIRE: Section = {
  title: 'On the wire',
  options: [
    {
      ...named('compress z', 'compress file data'),
      allows: { compress: { noWire: (it) => !it.compress?.choice } },
      set: ({ asGiven }) => void asGiven.compress++,
      unset: say({ compress: 0, compressChoice: undefined, compressLevel: undefined }),
      forward: ({ compress }) => compress !== undefined && (compress.choice ?? 'zlib') === 'zlib',
    },
    {
      ...named('compress-choice zc=NAME', 'zstd, lz4, zlibx, zlib or none'),
      set: (options, value) => say({ compressChoice: value.toLowerCase() })(options),
      forward({ compress }) {
        if (compress?.choice === 'zlib') return [{ option: '--old-compress' }];
        return compress?.choice === 'zlibx' ? [{ option: '--new-compress' }] : compress?.choice;
      },
    },
    { ...named('old-compress'), set: say({ compressChoice: 'zlib' }) },
    { ...named('new-compress'), set: say({ compressChoice: 'zlibx' }) },
    {
      ...named('compress-level zl=LEVEL', 'how hard to compress'),
      set: (options, value) => say({ compressLevel: parseCInteger('compress-level', value) })(options),
      forward: ({ compress }) => compress?.level?.toString(),
    },
    {
      ...named('compress-threads zt=COUNT', 'threads for zstd on this end'),
      set: (options, value) => say({ compressThreads: Math.max(0, parseCInteger('compress-threads', value)) })(options),
    },
    {
      ...named('skip-compress=LIST', 'passed to a sending server; as in rsync, no algorithm of ours varies by file'),
      set: (options, skipCompress) => say({ skipCompress })(options),
      forward: ({ asGiven }, server) => server === 'sender' && asGiven.skipCompress,
    },
    {
      ...named('checksum-choice cc=NAME', 'xxh128, xxh3, xxh64, md5, md4, sha1 or none; a second name is for -c'),
      allows: { checksumChoice: ALL },
      set: (options, value) => say({ checksumChoice: value.toLowerCase() })(options),
      forward: ({ checksumChoice, asGiven }) => checksumChoice && asGiven.checksumChoice,
    },
    {
      ...fast(
        setting('checksum-seed=NUMBER', 'checksumSeed', 'seed block checksums with this, not at random', integerIn()),
      ),
      forward: ({ checksumSeed }) => checksumSeed !== 0 && `${checksumSeed}`,
    },
    {
      ...fast(
        setting(
          'block-size B=SIZE',
          'blockSize',
          'the block size of deltas',
          (value, name) => parseSize(name, value, { highest: 128 * 1024 }) || undefined,
        ),
      ),
      forward: ({ blockSize }) => blockSize !== undefined && [{ option: `-B${blockSize}` }],
    },
    {
      ...fast(
        setting(
          'bwlimit=RATE',
          'bandwidthLimit',
          'send at most this much a second; KiB unless a unit is given',
          parseBandwidth,
        ),
        { noWire: false },
      ),
      unset: assign({ bandwidthLimit: 0 }),
      forward: ({ bandwidthLimit }) => bandwidthLimit > 0 && `${bandwidthLimit / 1024}`,
    },
    {
      ...fast(setting('timeout=SECONDS', 'timeout', 'give up when the peer is silent for this long', seconds)),
      unset: assign({ timeout: 0 }),
      forward: ({ timeout }) => timeout > 0 && `${timeout}`,
    },
    fast(
      setting('stop-after time-limit=MINUTES', 'stopAt', 'stop when this much time has passed', (value) => {
        if (!/^\d+$/.test(value) || Number(value) === 0) throw new UsageError(`invalid --stop-after value: ${value}`);
        return Date.now() + Number(value) * 60_000;
      }),
    ),
    fast(
      setting('stop-at=y-m-dTh:m', 'stopAt', 'stop at this local time; parts may be left out', (value) =>
        parseMoment(value, Date.now()),
      ),
    ),
    {
      ...named('iconv=LOCAL,REMOTE', "convert names between two character sets; . is the locale's"),
      allows: { charset: { noWire: false, digests: false } },
      set: (options, iconv) => say({ iconv })(options),
      unset: say({ iconv: '-' }),
      forward: ({ charset, asGiven }) => charset !== undefined && asGiven.iconv?.split(',').at(-1),
    },
    {
      ...named('charset=NAME', "the peer's character set for names, where ours is UTF-8"),
      set: (options, value) => say({ iconv: /^utf-?8$/i.test(value) ? '-' : `UTF-8,${value}` })(options),
    },
    {
      ...named('max-alloc=SIZE', 'the most memory that one signature may take; 0 for no limit'),
      allows: { maxAlloc: ALL },
      set: (options, maxAlloc) => say({ maxAlloc })(options),
      forward: ({ maxAlloc, asGiven }) => maxAlloc !== DEFAULT_MAX_ALLOC && asGiven.maxAlloc,
    },
    fast(flag('trust-sender', 'trustSender', 'neither', 'accept names that were not asked for')),
    fast(
      setting('protocol=VERSION', 'protocol', `speak an older protocol, down to ${OLDEST_PROTOCOL}`, parseProtocol),
      { noWire: false },
    ),
  ],
};

export const CONNECTING: Section = {
  title: 'Reaching the other machine',
  options: [
    fast(textual('rsh e=COMMAND', 'rsh', 'the remote shell; ssh by default')),
    fast(textual('rsync-path=COMMAND', 'rsyncPath', 'what to run on the other machine; rsync by default')),
    {
      ...named('remote-option M=OPTION', 'give an option to the other end only'),
      allows: { remoteOptions: ALL },
      set({ remoteOptions }, value) {
        if (!value.startsWith('-')) throw new UsageError(`Remote option must start with a dash: ${value}`);
        remoteOptions.push(value);
      },
    },
    {
      ...named('secluded-args s protect-args', 'pass paths and options over the connection, not through the shell'),
      allows: { secludedArgs: ALL },
      set: say({ secludedArgs: true }),
      unset: say({ secludedArgs: false }),
      forward: ({ secludedArgs }) => secludedArgs,
    },
    {
      ...named('old-args', 'let the remote shell split and expand paths; twice, option values too'),
      allows: { oldArgs: ALL },
      set: (options) => say({ oldArgs: (options.asGiven.oldArgs ?? 0) + 1 })(options),
      unset: say({ oldArgs: 0 }),
    },
    fast(flag('blocking-io', 'blockingIo', 'neither', "let the remote shell's output block (the default)")),
    { ...named('ipv4 4', 'use IPv4'), set: assign({ ipFamily: 4 }), allows: { ipFamily: ALL } },
    { ...named('ipv6 6', 'use IPv6'), set: assign({ ipFamily: 6 }) },
    fast(textual('address=ADDRESS', 'address', 'connect to a daemon from this address')),
    fast(setting('port=PORT', 'port', "the daemon's port", parsePort)),
    fast(textual('sockopts=OPTIONS', 'socketOptions', 'socket options, such as SO_SNDBUF=65536')),
    {
      ...fast(
        setting('contimeout=SECONDS', 'connectTimeout', 'give up when a daemon does not answer for this long', seconds),
      ),
      unset: assign({ connectTimeout: 0 }),
    },
    fast(textual('password-file=FILE', 'passwordFile', "read the daemon's password from FILE; - is standard input")),
    fast(textual('early-input=FILE', 'earlyInput', "send FILE to the daemon's early exec command")),
    fast(flag('motd', 'motd', 'neither', "show the daemon's message of the day (the default)")),
    { ...named('server'), set: say({ server: true }) },
    { ...named('sender'), set: say({ sender: true }) },
  ],
};
