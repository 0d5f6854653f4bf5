import * as v from 'valibot';
import type { ByteString } from '../../engine/core/bytes.ts';
import { isDirectory, isRegular, isSymlink } from '../../engine/core/mode.ts';
import { MAX_PATH, splitPath } from '../../engine/core/path.ts';
import { labelOf, type PackageRelease } from './catalog.ts';
import { Count, decode, Name, PackageError, Sum, Text, Version } from './document.ts';

export const SCRIPT_EVENTS = ['after-install', 'before-remove'] as const;

/** A host goes by the name if it knows it. */
const Account = v.object({ id: v.pipe(Count, v.maxValue(2 ** 32 - 2)), name: Text });
const Mode = v.pipe(Count, v.maxValue(0xffff));

const PackageFile = v.object({
  path: Text,
  mode: Mode,
  owner: v.optional(Account),
  group: v.optional(Account),
  size: v.optional(Count),
  sha256: v.optional(Sum),
  target: v.optional(Text),
  config: v.optional(v.boolean()),
});
export type PackageFile = v.InferOutput<typeof PackageFile>;

const Snippet = v.object({ path: Text, name: Name, mode: Mode, comment: Text, text: Text });
export type Snippet = v.InferOutput<typeof Snippet>;

const PackageManifest = v.object({
  name: Name,
  version: Version,
  /** Each directory is ahead of what it holds. */
  items: v.array(PackageFile),
  snippets: v.array(Snippet),
  scripts: v.array(v.object({ event: v.picklist(SCRIPT_EVENTS), text: Text })),
});
export type PackageManifest = v.InferOutput<typeof PackageManifest>;

export const MARKER = /^[!-~]{1,8} (BEGIN|END) kitepup (\S+)[ \t\r]*\n?$/;

const isPlain = (path: ByteString) =>
  path.length <= MAX_PATH && !path.includes('\0') && path.split('/').every((part) => !['', '.', '..'].includes(part));

export function decodeManifest(bytes: Buffer, release: Pick<PackageRelease, 'name' | 'version'>): PackageManifest {
  const title = `the manifest of ${labelOf(release)}`;
  const manifest = decode(bytes, PackageManifest, title);
  const refuse = (path: ByteString, fault: string) =>
    new PackageError(`${title}: "${path.slice(0, MAX_PATH)}" ${fault}`);
  if (labelOf(manifest) !== labelOf(release)) throw refuse(labelOf(manifest), 'is another package');
  const stray = [...manifest.items, ...manifest.snippets].find(({ path }) => !isPlain(path));
  if (stray) throw refuse(stray.path, 'leaves the root, or is not a plain path');
  const modes = new Map<ByteString, number>();
  for (const { path, mode, size, sha256, target = '' } of manifest.items) {
    const [parent] = splitPath(path);
    const isFile = isRegular(mode) && size !== undefined && sha256 !== undefined && target === '';
    const isOther =
      sha256 === undefined && (target === '' ? isDirectory(mode) : isSymlink(mode) && !target.includes('\0'));
    if (!isFile && !isOther) throw refuse(path, 'is not a whole file, directory or symlink');
    if (modes.has(path)) throw refuse(path, 'is listed twice');
    if (parent !== '' && !isDirectory(modes.get(parent) ?? 0))
      throw refuse(path, 'is not in a directory of the package');
    modes.set(path, mode);
  }
  const fragments = new Set<ByteString>();
  for (const { path, name, comment, text } of manifest.snippets) {
    if (!/^[!-~]{1,8}$/.test(comment)) throw refuse(comment, 'cannot start a comment');
    if (text.split('\n').some((line) => MARKER.test(line))) throw refuse(name, 'has a line that looks like a marker');
    if (fragments.size === fragments.add(`${path}\0${name}`).size) throw refuse(name, `is given twice for /${path}`);
  }
  return manifest;
}
