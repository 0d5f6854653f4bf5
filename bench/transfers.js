import { appendFileSync, closeSync, existsSync, mkdirSync, openSync, writeSync } from 'node:fs';
import { checkSame, makeSmallFiles, noise, SHELL, sh, timed } from './tools.js';

const MEBIBYTE = 1024 * 1024;

export function smallFiles() {
  if (!existsSync('small')) makeSmallFiles('small', 100_000);
}

/** `large/file`, and `edited/file`: the same after 100 scattered edits and one insertion. */
export function largeFiles() {
  if (existsSync('large')) return;
  const next = noise(2);
  for (const name of ['large', 'edited']) mkdirSync(name);
  for (let piece = 0; piece < 1024; piece++) {
    const data = next(MEBIBYTE);
    appendFileSync('large/file', data);
    appendFileSync('edited/file', piece === 300 ? Buffer.concat([data, next(1234)]) : data);
  }
  const fd = openSync('edited/file', 'r+');
  for (let edit = 0; edit < 100; edit++) writeSync(fd, next(100), 0, 100, next(4).readUInt32LE() % (1023 * MEBIBYTE));
  closeSync(fd);
  sh('touch -d 2020-01-01 large large/file; touch -d 2021-01-01 edited edited/file');
}

/** `reset` runs before each timed command; a row without one starts from a finished copy. */
function row(name, generate, source, { reset, options = [], remote = false }) {
  return {
    name,
    prepare() {
      generate();
      sh(reset ? 'rm -rf copy' : `rsync -a --delete ${source} copy`);
    },
    async measure(program) {
      if (reset) sh(reset);
      const route = remote ? ['-e', SHELL, `--rsync-path=${program}`, source, 'host:copy'] : [source, 'copy'];
      const result = await timed(program, ['-a', ...options, ...route]);
      checkSame(source, 'copy');
      return result;
    },
  };
}

const fresh = { reset: 'rm -rf copy' };

export const TRANSFERS = [
  row('100,000 small files, first copy', smallFiles, 'small/', fresh),
  row('100,000 small files, nothing changed', smallFiles, 'small/', {}),
  row('100,000 small files, nothing changed, `-c`', smallFiles, 'small/', { options: ['-c'] }),
  row('100,000 small files, pushed through a shell', smallFiles, 'small/', { ...fresh, remote: true }),
  row('1 GiB file, first copy', largeFiles, 'large/', fresh),
  row('1 GiB file, delta through a shell', largeFiles, 'edited/', {
    reset: 'rm -rf copy; cp -a large copy',
    remote: true,
  }),
];
