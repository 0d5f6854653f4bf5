import { ProtocolError, UsageError } from '../../core/errors.ts';
import { NEWEST_PROTOCOL, OLDEST_PROTOCOL } from '../../wire/dialect.ts';
import { ALL, type Section } from '../option.ts';
import { DEFAULTS } from '../settings.ts';
import { integerIn, parseCInteger, parseMoment, parseSize } from '../values.ts';
import { flag, option, saidCounter, saidFlag, saidSetting, say, setting } from './row.ts';

const count = (value: string, name: string) => Math.max(0, parseCInteger(name, value));
const lowerCase = (value: string) => value.toLowerCase();
const parseBlockSize = (value: string, name: string) => parseSize(name, value, { highest: 128 * 1024 }) || undefined;
const parseStopAt = (value: string) => parseMoment(value, Date.now());

function parseStopAfter(value: string): number {
  if (!/^\d+$/.test(value) || Number(value) === 0) throw new UsageError(`invalid --stop-after value: ${value}`);
  return Date.now() + Number(value) * 60_000;
}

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
    saidCounter('compress z', 'compress', 'compress file data')
      .undoes(say({ compress: 0, compressChoice: undefined, compressLevel: undefined }))
      .tells('both', ({ compress }) => compress !== undefined && (compress.choice ?? 'zlib') === 'zlib')
      .fast({ noWire: (it) => !it.compress?.choice }),
    saidSetting('compress-choice zc=NAME', 'compressChoice', 'zstd, lz4, zlibx, zlib or none', lowerCase).tells(
      'both',
      ({ compress }) => {
        if (compress?.choice === 'zlib') return [{ option: '--old-compress' }];
        return compress?.choice === 'zlibx' ? [{ option: '--new-compress' }] : compress?.choice;
      },
    ),
    option('old-compress', undefined, say({ compressChoice: 'zlib' })),
    option('new-compress', undefined, say({ compressChoice: 'zlibx' })),
    saidSetting('compress-level zl=LEVEL', 'compressLevel', 'how hard to compress', integerIn()).tells(
      'both',
      ({ compress }) => compress?.level?.toString(),
    ),
    saidSetting('compress-threads zt=COUNT', 'compressThreads', 'threads for zstd on this end', count),
    saidSetting(
      'skip-compress=LIST',
      'skipCompress',
      'passed to a sending server; as in rsync, no algorithm of ours varies by file',
    ).tells('sender', ({ asGiven }) => asGiven.skipCompress),
    saidSetting(
      'checksum-choice cc=NAME',
      'checksumChoice',
      'xxh128, xxh3, xxh64, md5, md4, sha1 or none; a second name is for -c',
      lowerCase,
    )
      .tells('both', ({ checksumChoice, asGiven }) => checksumChoice && asGiven.checksumChoice)
      .fast(),
    setting('checksum-seed=NUMBER', 'checksumSeed', 'seed block checksums with this, not at random', integerIn())
      .tells('both')
      .fast(),
    setting('block-size B=SIZE', 'blockSize', 'the block size of deltas', parseBlockSize)
      .tells('both', ({ blockSize }) => blockSize !== undefined && [{ option: `-B${blockSize}` }])
      .fast(),
    setting(
      'bwlimit=RATE',
      'bandwidthLimit',
      'send at most this much a second; KiB unless a unit is given',
      parseBandwidth,
    )
      .undoes({ bandwidthLimit: 0 })
      .tells('both', ({ bandwidthLimit }) => bandwidthLimit > 0 && `${bandwidthLimit / 1024}`)
      .fast({ noWire: false }),
    setting('timeout=SECONDS', 'timeout', 'give up when the peer is silent for this long', count)
      .undoes({ timeout: 0 })
      .tells('both')
      .fast(),
    setting('stop-after time-limit=MINUTES', 'stopAt', 'stop when this much time has passed', parseStopAfter).fast(),
    setting('stop-at=y-m-dTh:m', 'stopAt', 'stop at this local time; parts may be left out', parseStopAt).fast(),
    saidSetting('iconv=LOCAL,REMOTE', 'iconv', "convert names between two character sets; . is the locale's")
      .undoes(say({ iconv: '-' }))
      .tells('both', ({ charset, asGiven }) => charset !== undefined && asGiven.iconv?.split(',').at(-1))
      .fast({ noWire: false, digests: false }, 'charset'),
    saidSetting('charset=NAME', 'iconv', "the peer's character set for names, where ours is UTF-8", (value) =>
      /^utf-?8$/i.test(value) ? '-' : `UTF-8,${value}`,
    ),
    saidSetting('max-alloc=SIZE', 'maxAlloc', 'the most memory that one signature may take; 0 for no limit')
      .tells('both', ({ maxAlloc, asGiven }) => maxAlloc !== DEFAULTS.maxAlloc && asGiven.maxAlloc)
      .fast(),
    flag('trust-sender', 'trustSender', 'accept names that were not asked for').fast(),
    setting('protocol=VERSION', 'protocol', `speak an older protocol, down to ${OLDEST_PROTOCOL}`, parseProtocol).fast({
      noWire: false,
    }),
  ],
};

export const CONNECTING: Section = {
  title: 'Reaching the other machine',
  options: [
    setting('rsh e=COMMAND', 'rsh', 'the remote shell; ssh by default').fast(),
    setting('rsync-path=COMMAND', 'rsyncPath', 'what to run on the other machine; rsync by default').fast(),
    option('remote-option M=OPTION', 'give an option to the other end only', ({ remoteOptions }, value) => {
      if (!value.startsWith('-')) throw new UsageError(`Remote option must start with a dash: ${value}`);
      remoteOptions.push(value);
    }).fast(ALL, 'remoteOptions'),
    saidFlag(
      'secluded-args s protect-args',
      'secludedArgs',
      'pass paths and options over the connection, not through the shell',
    )
      .tells('both')
      .fast(),
    saidCounter('old-args', 'oldArgs', 'let the remote shell split and expand paths; twice, option values too').fast(),
    flag('blocking-io', 'blockingIo', "let the remote shell's output block (the default)").fast(),
    option('ipv4 4', 'use IPv4', { ipFamily: 4 }).fast(ALL, 'ipFamily'),
    option('ipv6 6', 'use IPv6', { ipFamily: 6 }),
    setting('address=ADDRESS', 'address', 'connect to a daemon from this address').fast(),
    setting('port=PORT', 'port', "the daemon's port", parsePort).fast(),
    setting('sockopts=OPTIONS', 'socketOptions', 'socket options, such as SO_SNDBUF=65536').fast(),
    setting('contimeout=SECONDS', 'connectTimeout', 'give up when a daemon does not answer for this long', count)
      .undoes({ connectTimeout: 0 })
      .fast(),
    setting('password-file=FILE', 'passwordFile', "read the daemon's password from FILE; - is standard input").fast(),
    setting('early-input=FILE', 'earlyInput', "send FILE to the daemon's early exec command").fast(),
    flag('motd', 'motd', "show the daemon's message of the day (the default)").fast(),
    option('server', undefined, say({ server: true })),
    option('sender', undefined, say({ sender: true })),
  ],
};
