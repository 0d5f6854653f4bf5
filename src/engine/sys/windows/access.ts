import { win32 } from 'node:path';
import { type ByteString, toText } from '../../core/bytes.ts';
import { toWindowsPath } from '../../core/windows.ts';
import { readDescriptor } from './security.ts';

const ALLOWS = 0;
const INHERIT_ONLY = 8;
/** To read, write or append to its data, and the generic rights that include those. */
const DATA_RIGHTS = 0xd000_0007;
/** The groups that stand for anyone, by their identifiers without the `S-1-`. */
const CROWDS = new Map([
  ['1-0', 'Everyone'],
  ['5-4', 'INTERACTIVE'],
  ['5-7', 'ANONYMOUS LOGON'],
  ['5-11', 'Authenticated Users'],
  ['5-32-545', 'Users'],
  ['5-32-546', 'Guests'],
  ['5-21-513', 'Domain Users'],
]);

/** Why a file of passwords cannot be taken for private, if it cannot. On Windows its ACL says so, and not its mode. */
export function exposureOf(path: ByteString): ByteString | undefined {
  const descriptor = readDescriptor(win32.toNamespacedPath(toText(toWindowsPath(path))));
  if (!Buffer.isBuffer(descriptor)) return 'its ACL cannot be read';
  const crowd = crowdIn(descriptor);
  return crowd && `its ACL lets in ${crowd}; icacls FILE /inheritance:r /grant:r USER:F mends that`;
}

/** The first such group to which a self-relative security descriptor gives the data. */
function crowdIn(descriptor: Buffer): string | undefined {
  const list = descriptor.readUInt32LE(16);
  if (list === 0) return 'Everyone';
  for (let left = descriptor.readUInt16LE(list + 4), at = list + 8; left > 0; left--) {
    const entry = descriptor.subarray(at, at + descriptor.readUInt16LE(at + 2));
    at += entry.length;
    if (entry[0] !== ALLOWS || entry.readUInt8(1) & INHERIT_ONLY || !(entry.readUInt32LE(4) & DATA_RIGHTS)) continue;
    const parts = Array.from({ length: entry.readUInt8(9) }, (_, index) => entry.readUInt32LE(16 + 4 * index));
    // A domain's own three numbers are left out.
    const crowd = CROWDS.get([entry.readUIntBE(10, 6), ...parts].join('-').replace(/^5-21(-\d+){3}/, '5-21'));
    if (crowd) return crowd;
  }
  return undefined;
}
