// The working directory as a store, with all the features that Node can give it, so that rsync's results can be matched.
import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, posix } from 'node:path';
import { setImmediate } from 'node:timers/promises';

const { S_IFMT, S_IFDIR, S_IFLNK, S_IFREG, S_IFIFO, S_IFCHR } = fs.constants;
const BILLION = 1_000_000_000n;
const placeOf = (path) => `.${path}`;
const typeOf = ({ mode }) => mode & S_IFMT;

function describe(path) {
  const found = fs.lstatSync(placeOf(path), { bigint: true, throwIfNoEntry: false });
  if (!found) return undefined;
  const [mode, size, uid, gid, links] = [found.mode, found.size, found.uid, found.gid, found.nlink].map(Number);
  const mtimeNanos = Number(((found.mtimeNs % BILLION) + BILLION) % BILLION);
  const mtime = Number((found.mtimeNs - BigInt(mtimeNanos)) / BILLION);
  const target = found.isSymbolicLink() ? fs.readlinkSync(placeOf(path)) : undefined;
  const [major, minor] = [Number(found.rdev >> 8n), Number(found.rdev & 255n)];
  return { path, mode, size, uid, gid, links, mtime, mtimeNanos, target, major, minor, inode: found.ino };
}

function setAttributes(entry, place = placeOf(entry.path)) {
  fs.lchownSync(place, entry.uid, entry.gid);
  if (typeOf(entry) !== S_IFLNK) fs.chmodSync(place, entry.mode & 0o7777);
  fs.lutimesSync(place, new Date(), `${entry.mtime + (Math.floor(entry.mtimeNanos / 1000) + 0.5) / 1e6}`);
}

async function put(entry, content) {
  const type = typeOf(entry);
  const temporary = type === S_IFDIR ? placeOf(entry.path) : `.${dirname(entry.path)}/.${randomUUID()}`;
  if (type === S_IFDIR) fs.mkdirSync(temporary, { recursive: true });
  else if (type === S_IFLNK) fs.symlinkSync(entry.target, temporary);
  else if (type === S_IFREG) await fs.promises.writeFile(temporary, content);
  else if (type === S_IFIFO) execFileSync('mkfifo', [temporary]);
  else execFileSync('mknod', [temporary, type === S_IFCHR ? 'c' : 'b', entry.major, entry.minor]);
  setAttributes(entry, temporary);
  fs.renameSync(temporary, placeOf(entry.path));
}

const later =
  (call) =>
  async (...args) =>
    setImmediate().then(() => call(...args));

export default () => ({
  features: {
    ...{ modes: true, owners: process.getuid() === 0, nanoseconds: true, symlinks: true, devices: true },
    ...{ durable: true, concurrency: 8 },
  },
  stat: later(describe),
  async *list(directory) {
    const names = await fs.promises.readdir(placeOf(directory));
    yield* names.flatMap((name) => describe(posix.join(directory, name)) ?? []);
  },
  read: ({ path }) => fs.createReadStream(placeOf(path)),
  put,
  remove: later((entry) => (typeOf(entry) === S_IFDIR ? fs.rmdirSync : fs.unlinkSync)(placeOf(entry.path))),
  setAttributes: later((entry) => setAttributes(entry)),
  move: later(({ path }, to) => fs.renameSync(placeOf(path), placeOf(to))),
  link: later(({ path }, to) => fs.linkSync(placeOf(path), placeOf(to))),
});
