// Windows gives a file with a long name a second, short one, such as PROGRA~1, which no listing shows.
import { readdirSync } from 'node:fs';
import { type ByteString, toText } from '../../../core/bytes.ts';
import { joinPath } from '../../../core/path.ts';
import { foldCase } from '../../../core/windows.ts';
import { bestEffort } from '../../error.ts';
import { isSameFile } from '../../stamp.ts';
import { call, lstat } from './calls.ts';
import { faultOf, isOnVolume, nativePath } from './names.ts';

export const looksShort = (name: ByteString): boolean =>
  name.includes('~') && /^(?=[^.]*~[^.])[^.]{2,8}(\.[^.]{1,3})?$/.test(toText(name));

export const namesIn = (directory: ByteString): ByteString[] =>
  call(() => readdirSync(nativePath(directory), 'latin1'));

/** The listed name of the file that has `name` as its alias, or else `name`. */
export function longNameOf(directory: ByteString, name: ByteString): ByteString {
  if (!looksShort(name) || !isOnVolume(directory)) return name;
  const look = (each: ByteString) =>
    faultOf(each) ? undefined : bestEffort(() => lstat(nativePath(joinPath(directory, each))));
  const stat = look(name);
  const names = (stat && bestEffort(() => namesIn(directory))) ?? [];
  if (names.some((each) => foldCase(each) === foldCase(name))) return name;
  // Of a file's hard links, only one has the alias.
  const [found = name, another] = names.filter((each) => isSameFile(look(each), stat));
  return another === undefined ? found : name;
}
