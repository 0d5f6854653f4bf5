import { isUtf8 } from 'node:buffer';
import { type ByteString, toBuffer, toText } from '../../../core/bytes.ts';
import { StorageError } from '../../error.ts';

const LONGEST_NAME = 255;
/** Anything below a space, and these. A colon would name a stream, and a backslash another directory. */
const FORBIDDEN = /[^ -\xff]|[\\/:*?"<>|]/;
/** An extension makes no difference. The last digits are ¹, ² and ³. */
const DEVICE = /^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)([1-9]|\xc2[\xb9\xb2\xb3])) *(\.|$)/i;
/** These shares are no file systems. */
const DEVICE_SHARE = /^(pipe|mailslot|ipc\$)$/i;

export const refusal = (reason: string): StorageError => new StorageError('EINVAL', undefined, reason);

/** Why no call may be given this name at all. */
export function faultOf(name: ByteString): StorageError | undefined {
  const [found] = FORBIDDEN.exec(name) ?? [];
  if (found) return refusal(`Windows allows no ${found < ' ' ? 'control character' : `'${found}'`} in a name`);
  if (!isUtf8(toBuffer(name))) return refusal('Windows needs names in UTF-8 (see --iconv)');
  return toText(name).length > LONGEST_NAME ? new StorageError('ENAMETOOLONG') : undefined;
}

/** Why most programs would take this name for another. Cygwin and WSL do make such files. */
export function ambiguityOf(name: ByteString): StorageError | undefined {
  if (DEVICE.test(name)) return refusal('Windows keeps this name for a device');
  if (name === '.' || name === '..' || !/[. ]$/.test(name)) return undefined;
  return refusal('Windows allows no dot or space at the end of a name');
}

/** Why no file is given this name. */
export const refusalOf = (name: ByteString): StorageError | undefined => faultOf(name) ?? ambiguityOf(name);

/** Whether a path of the engine's is that of a drive or a share, or lies in one. */
export function isOnVolume(path: ByteString): boolean {
  const [, server = '', share] = /^\/UNC\/([^/]+)\/([^/]+)/.exec(path) ?? [];
  if (share === undefined) return /^\/[A-Za-z]:(\/|$)/.test(path);
  return [server, share].every((name) => !faultOf(name) && !/^\.\.?$/.test(name)) && !DEVICE_SHARE.test(share);
}

/** In this form a path may be of any length, and Windows reads no name as a device and drops no dot. */
export function nativePath(path: ByteString): string {
  const text = toText(path).slice(1).replaceAll('/', '\\');
  if (/^.:$/.test(text)) return `${text}\\`;
  return `\\\\?\\${text}${/^UNC\\[^\\]+\\[^\\]+$/.test(text) ? '\\' : ''}`;
}
