import * as v from 'valibot';
import type { ByteString } from '../../engine/core/bytes.ts';
import { isDirectory, isRegular, isSymlink } from '../../engine/core/mode.ts';
import { MAX_PATH, splitPath } from '../../engine/core/path.ts';
import { faultInAttributes, type PortableAttributes } from '../../installer/attributes.ts';
import { labelOf, type PackageRelease } from './catalog.ts';
import { Count, decode, Name, PackageError, Pointer, PRIVATE_FORMAT, Sum, Text, Version } from './document.ts';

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
  /** Only its owner may read the content in a repository or a mirror. */
  private: v.optional(v.boolean()),
  /** Only in memory, while a private file's `sha256` is the plain one: the salted sum that names its object. */
  storedAs: v.optional(Sum),
  /** The path of an earlier file of the package, to which this one is a hard link. */
  link: v.optional(Text),
});
export type PackageFile = v.InferOutput<typeof PackageFile> & PortableAttributes;

const Snippet = v.object({ path: Text, name: Name, mode: Mode, comment: Text, text: Text });
export type Snippet = v.InferOutput<typeof Snippet>;

const PackageManifest = v.object({
  name: Name,
  version: Version,
  /** Each directory is ahead of what it holds. */
  items: v.array(PackageFile),
  snippets: v.array(Snippet),
  scripts: v.array(v.object({ event: v.picklist(SCRIPT_EVENTS), text: Text })),
  privateSums: v.optional(Pointer),
});
export type PackageManifest = Omit<v.InferOutput<typeof PackageManifest>, 'items'> & { items: PackageFile[] };

export const MARKER = /^[!-~]{1,8} (BEGIN|END) kitepup (\S+)[ \t\r]*\n?$/;

const isPlain = (path: ByteString) =>
  path.length <= MAX_PATH && !path.includes('\0') && path.split('/').every((part) => !['', '.', '..'].includes(part));

const INODE_FIELDS = ['mode', 'owner', 'group', 'sha256', 'mtime', 'xattrs'] as const;
const isSameInode = (a: PackageFile, b: PackageFile) =>
  INODE_FIELDS.every((field) => JSON.stringify(a[field]) === JSON.stringify(b[field]));

export function decodeManifest(bytes: Buffer, release: Pick<PackageRelease, 'name' | 'version'>): PackageManifest {
  const title = `the manifest of ${labelOf(release)}`;
  const manifest: PackageManifest = decode(bytes, PackageManifest, title, PRIVATE_FORMAT);
  const refuse = (path: ByteString, fault: string) =>
    new PackageError(`${title}: "${path.slice(0, MAX_PATH)}" ${fault}`);
  if (labelOf(manifest) !== labelOf(release)) throw refuse(labelOf(manifest), 'is another package');
  const stray = [...manifest.items, ...manifest.snippets].find(({ path }) => !isPlain(path));
  if (stray) throw refuse(stray.path, 'leaves the root, or is not a plain path');
  const listed = new Map<ByteString, PackageFile>();
  for (const item of manifest.items) {
    const { path, mode, size, sha256, target = '', link } = item;
    const [parent] = splitPath(path);
    const isFile = isRegular(mode) && size !== undefined && sha256 !== undefined && target === '';
    const isOther =
      sha256 === undefined && (target === '' ? isDirectory(mode) : isSymlink(mode) && !target.includes('\0'));
    if (!isFile && !isOther) throw refuse(path, 'is not a whole file, directory or symlink');
    if (listed.has(path)) throw refuse(path, 'is listed twice');
    if (parent !== '' && !isDirectory(listed.get(parent)?.mode ?? 0))
      throw refuse(path, 'is not in a directory of the package');
    const fault = faultInAttributes(item);
    if (fault) throw refuse(path, fault);
    const first = link === undefined ? undefined : listed.get(link);
    if (link !== undefined && !(isFile && first && first.link === undefined && isSameInode(first, item)))
      throw refuse(path, 'is not a hard link to an earlier file that is the same');
    listed.set(path, item);
  }
  const fragments = new Set<ByteString>();
  for (const { path, name, comment, text } of manifest.snippets) {
    if (!/^[!-~]{1,8}$/.test(comment)) throw refuse(comment, 'cannot start a comment');
    if (text.split('\n').some((line) => MARKER.test(line))) throw refuse(name, 'has a line that looks like a marker');
    if (fragments.size === fragments.add(`${path}\0${name}`).size) throw refuse(name, `is given twice for /${path}`);
  }
  return manifest;
}
