// A store of your own: a directory, reached by calls that wait as a network's would.
// Usage: kitesync -a --dest-fs='module:store.js?/srv/files' SOURCE/ /
import { randomUUID } from 'node:crypto';
import { constants, createReadStream } from 'node:fs';
import * as fs from 'node:fs/promises';
import { dirname, join, posix } from 'node:path';

const is = (type, { mode }) => (mode & constants.S_IFMT) === constants[type];

/** @returns {import('kitesync').Store} */
export default function openStore(top) {
  async function describe(path) {
    const found = await fs.lstat(join(top, path));
    const target = found.isSymbolicLink() ? await fs.readlink(join(top, path)) : undefined;
    return { path, mode: found.mode, size: found.size, mtime: Math.floor(found.mtimeMs / 1000), target };
  }

  async function setAttributes(entry, place = join(top, entry.path)) {
    if (!is('S_IFLNK', entry)) await fs.chmod(place, entry.mode & 0o7777);
    await fs.lutimes(place, new Date(), new Date(entry.mtime * 1000));
  }

  async function put(entry, content) {
    const place = join(top, entry.path);
    if (is('S_IFDIR', entry)) return fs.mkdir(place, { recursive: true }).then(() => setAttributes(entry));
    const temporary = join(dirname(place), `.${randomUUID()}`);
    try {
      if (is('S_IFLNK', entry)) await fs.symlink(entry.target, temporary);
      else await fs.writeFile(temporary, content, { mode: 0o600 });
      await setAttributes(entry, temporary);
      await fs.rename(temporary, place);
    } finally {
      await fs.rm(temporary, { force: true });
    }
  }

  return {
    features: { modes: true, symlinks: true, concurrency: 8 },
    stat: (path) => describe(path).catch((error) => (error.code === 'ENOENT' ? undefined : Promise.reject(error))),
    async *list(directory) {
      // A name that cannot be found again, such as one that is not UTF-8, must not pass for absent.
      for (const name of await fs.readdir(join(top, directory))) yield describe(posix.join(directory, name));
    },
    read: ({ path }) => createReadStream(join(top, path)),
    put,
    remove: (entry) => (is('S_IFDIR', entry) ? fs.rmdir : fs.unlink)(join(top, entry.path)),
    setAttributes: (entry) => setAttributes(entry),
  };
}
