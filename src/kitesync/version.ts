import { LICENSE, VERSION } from '../engine/core/version.ts';
import { CHECKSUM_NAMES } from '../engine/delta/checksums.ts';
import type { Capabilities } from '../engine/storage/storage.ts';
import { hasWasmSimd } from '../engine/sys/webassembly.ts';
import { AUTH_DIGESTS } from '../engine/wire/daemon.ts';
import { NEWEST_PROTOCOL } from '../engine/wire/dialect.ts';
import { workingCompressions } from '../engine/wire/tokens/index.ts';

/** The rsync whose behaviour we follow. Programs that call rsync look for it in the first line. */
const RSYNC_VERSION = '3.5.0';

/** Under rsync's own keys, which scripts test for. */
function capabilitiesOf({ xattrs, preallocate }: Capabilities) {
  const always =
    'socketpairs symlinks symtimes hardlinks hardlink_specials hardlink_symlinks IPv6 atimes batchfiles inplace append iconv stop_at';
  return {
    ...Object.fromEntries(['file', 'inum', 'timestamp', 'long_int'].map((name) => [`${name}_bits`, 64])),
    ...Object.fromEntries(always.split(' ').map((name) => [name, true])),
    ACLs: xattrs,
    ACL_at: xattrs,
    xattrs,
    secluded_args: 'optional',
    prealloc: preallocate,
    crtimes: false,
  };
}

export async function versionText(storage: Capabilities): Promise<string> {
  const features = Object.entries(capabilitiesOf(storage)).map(([key, value]: [string, unknown]) => {
    const name = key.replaceAll('_', '-');
    if (typeof value === 'number') return `${value}-bit ${name.replace('-bits', 's')}`;
    return value === true ? name : `${value || 'no'} ${name}`;
  });
  const lists = {
    Capabilities: features.join(', '),
    'Checksum list': CHECKSUM_NAMES.join(' '),
    'Compress list': (await workingCompressions()).join(' '),
    'Daemon auth list': AUTH_DIGESTS.join(' '),
  };
  return [
    `rsync  version ${RSYNC_VERSION}  protocol version ${NEWEST_PROTOCOL}\n`,
    `kitesync ${VERSION}, an independent program that is compatible with the above\n`,
    ...Object.entries(lists).map(
      ([title, list]) => `${title}:\n${list.replace(/(.{1,72})(?:(?<=,) |$)/g, '    $1\n')}`,
    ),
  ].join('');
}

export async function versionJson(storage: Capabilities): Promise<string> {
  const facts = {
    program: 'rsync',
    version: RSYNC_VERSION,
    protocol: `${NEWEST_PROTOCOL}.0`,
    implementation: { name: 'kitesync', version: VERSION },
    capabilities: capabilitiesOf(storage),
    optimizations: { SIMD_roll: hasWasmSimd(), asm_roll: false, openssl_crypto: true, asm_MD5: false },
    checksum_list: CHECKSUM_NAMES,
    compress_list: await workingCompressions(),
    daemon_auth_list: AUTH_DIGESTS,
    license: LICENSE,
  };
  return `${JSON.stringify(facts, undefined, 2)}\n`;
}
