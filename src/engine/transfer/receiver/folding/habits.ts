// Ways to learn which spellings a disk takes for one, where it has none of them yet.
import { type ByteString, fromText } from '../../../core/bytes.ts';
import { closing } from '../../../core/closing.ts';
import { otherCase, otherForm } from '../../../core/folding.ts';
import { joinPath, splitPath } from '../../../core/path.ts';
import { tolerating, UNSTORABLE } from '../../../storage/error.ts';
import { removeTree } from '../../../storage/files/remove-tree.ts';
import type { Directory } from '../../../storage/storage.ts';
import type { Paths } from '../../paths.ts';
import { makeTemporary } from '../write/temporary.ts';

/** The directory takes no files from us, or none of such a name. */
const CANNOT_TRY = [
  'EACCES',
  'EPERM',
  'EROFS',
  'ENOSPC',
  'EDQUOT',
  'ENOTSUP',
  'ENOENT',
  'EEXIST',
  ...UNSTORABLE,
] as const;

/** Whether a disk folds each; undefined where nothing on it shows. */
export interface Habits {
  readonly case: boolean | undefined;
  readonly form: boolean | undefined;
}

/** Judges by the names in the directory at an absolute path, or the nearest above on its file system. Writes nothing. */
export function observeHabits({ operator, home }: Paths, path: ByteString): Habits {
  let habits: Habits = { case: undefined, form: undefined };
  let device: number | undefined;
  for (let at = path, below = ''; at !== below && habits.case === undefined; [below, at] = [at, splitPath(at)[0]]) {
    const observe = (directory: Directory) => {
      const own = directory.stat('.')?.device;
      device ??= own;
      const names = own === device ? directory.list() : [];
      const folds = (respell: (name: ByteString) => ByteString) => {
        const other = names.map(respell).find((each, index) => each !== names[index]);
        return other === undefined ? undefined : !names.includes(other) && directory.stat(other) !== undefined;
      };
      habits = { case: folds(otherCase), form: habits.form ?? folds(otherForm) };
    };
    tolerating(
      () => operator.at(home, joinPath(at, '.'), observe),
      'ENOENT',
      'ENOTDIR',
      'ELOOP',
      'EACCES',
      ...UNSTORABLE,
    );
  }
  return habits;
}

/** For each name, the place in `names` of the first that the disk takes for it. Undefined if it cannot be tried. */
export function tryNames(directory: Directory, names: readonly ByteString[]): Map<ByteString, number> | undefined {
  return inScratch(
    directory,
    (scratch) =>
      new Map(
        names.map((name, index) => {
          // Each file's size says whose it is.
          const taken = scratch.stat(name);
          if (taken) return [name, taken.size];
          closing(scratch.createFile(name, 0o600), (file) => file.truncate(index));
          return [name, index];
        }),
      ),
  );
}

/** Whether names are stored in the normal form that they are given in. */
export function keepsForms(directory: Directory): boolean {
  const mixed = fromText('\u00e9e\u0301');
  const stored = inScratch(directory, (scratch) => {
    scratch.makeDirectory(mixed, 0o700);
    return scratch.list();
  });
  return stored?.includes(mixed) === true;
}

/** A new directory folds as its parent does. */
function inScratch<T>(parent: Directory, use: (scratch: Directory) => T): T | undefined {
  const tryThere = () => {
    const [name] = makeTemporary('names', (each) => parent.makeDirectory(each, 0o700));
    try {
      return closing(parent.openDirectory(name), use);
    } finally {
      removeTree(parent, name);
    }
  };
  return tolerating(tryThere, ...CANNOT_TRY);
}
