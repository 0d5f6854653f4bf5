import { appendFileSync, closeSync, existsSync, mkdirSync, openSync, writeSync } from 'node:fs';
import { makeSmallFiles, noise, SETTINGS, scaled, sh } from './tools.js';

const MEBIBYTE = 1024 * 1024;

/** Gives a function that makes `path` unless it is there. */
export const generated = (path, make) => () => existsSync(path) || make();

export const smallFiles = generated('small', () => makeSmallFiles('small', scaled(100_000)));

/** A copy of as much of the real tree as can be read, so that it holds still and lies on the storage that is measured. */
export const realTree = generated('real', () =>
  sh(`(cd '${SETTINGS.tree}'; find . ! -readable ! -type l -prune -o -print0) > all-names
    head -zn $(($(tr -cd '\\0' < all-names | wc -c) * ${scaled(1000)} / 1000)) all-names > names
    rsync -aHAX --from0 --files-from=names '${SETTINGS.tree}' real`),
);

/** `large/file`, and `edited/file`: the same after 100 scattered edits and one insertion. */
export function largeFiles() {
  if (existsSync('large')) return;
  const next = noise(2);
  for (const name of ['large', 'edited']) mkdirSync(name);
  for (let piece = 0; piece < scaled(1024); piece++) {
    const data = next(MEBIBYTE);
    appendFileSync('large/file', data);
    appendFileSync('edited/file', piece === scaled(300) ? Buffer.concat([data, next(1234)]) : data);
  }
  const fd = openSync('edited/file', 'r+');
  for (let edit = 0; edit < 100; edit++)
    writeSync(fd, next(100), 0, 100, next(4).readUInt32LE() % (scaled(1024) * MEBIBYTE - 100));
  closeSync(fd);
  sh('touch -d 2020-01-01 large large/file; touch -d 2021-01-01 edited edited/file');
}

/** `image/file`: `large/file` with 100 scattered blocks of 4 KiB written anew. */
export function changedImage() {
  largeFiles();
  sh('cp -r large image');
  const next = noise(5);
  const fd = openSync('image/file', 'r+');
  for (let block = 0; block < 100; block++)
    writeSync(fd, next(4096), 0, 4096, (next(4).readUInt32LE() % (scaled(1024) * 256)) * 4096);
  closeSync(fd);
}
