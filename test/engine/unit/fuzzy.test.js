import { expect, test } from 'vitest';
import { FuzzyBases } from '../../../src/engine/transfer/receiver/decide/fuzzy.ts';

const candidate = (name, more) => ({ name, source: 0, stat: { size: 100, mtime: 1000, mtimeNanos: 0, ...more } });
const entry = (name, more) => ({ name, size: 200, mtime: 2000, mtimeNanos: 0, ...more });
const STRANGERS = ['README', 'Makefile', 'index.html', 'photo-1.jpg', 'todo.txt', 'z.tar.gz', '.profile'];

test.each([
  ['linux-6.10.tar.xz', 'linux-6.9.tar.xz', 'linux-6.1.tar.xz linux-6.11.tar.xz linux-6.9.tar.sign'],
  ['tool-2.0.0.tgz', 'tool-1.19.tgz', 'tool-1.9.3.tgz toolkit-2.0.0.tgz'],
  ['tool-1.0.tgz', 'tool-1.1.tgz', 'tool-3.0.tgz'],
  ['tool-2.0-rc1.tgz', 'tool-1.9.tgz', 'other-2.0-rc1.tgz'],
  ['libssl3_3.0.15-1_amd64.deb', 'libssl3_3.0.14-1_amd64.deb', 'libssl3_3.0.15-1_arm64.deb libssh2_3.0.15-1_amd64.deb'],
  ['access-2026-01-01.log', 'access-2025-12-31.log', 'access-2025-01-01.log error-2026-01-01.log'],
  ['2026-03-02-orders.sql', '2026-03-01-orders.sql', '2026-03-02-users.sql 2026-02-02-orders.sql'],
  ['syslog.1', 'syslog', 'maillog.1'],
  ['app.log.1', 'app.log', 'app.err db.log.1'],
  ['main.9f3c2ab1.js', 'main.e07d44aa.js', 'main.9f3c2ab1.css vendor.9f3c2ab1.js'],
  ['data.json', 'data.csv', 'meta.json'],
  ['film.mkv', 'film.mkv.part', 'film.srt'],
  ['report.docx', 'REPORT.DOC', 'resort.docx'],
  ['thesis (copy).tex', 'thesis.tex', 'notes.tex'],
  ['old-budget.xlsx', 'budget.xlsx', 'old-plans.xlsx'],
  ['.bashrc.bak', '.bashrc', '.vimrc.bak'],
  ['a.txt', undefined, 'b.txt'],
  ['holiday.jpg', undefined, 'invoice.jpg'],
])('%s is built from %s, not from %s', (name, basis, others) => {
  const names = [...STRANGERS, ...others.split(' '), ...(basis ? [basis] : [])];
  for (const order of [names, names.toReversed()])
    expect(
      new FuzzyBases(
        order.map((each) => candidate(each)),
        0,
      ).find(entry(name))?.name,
    ).toBe(basis);
});

test.each([
  [0, 2000, 'renamed'],
  [0, 2001, 'book-1'],
  [2, 1998, 'renamed'],
  [2, 2002, 'renamed'],
  [2, 2003, 'book-1'],
  [-1, 2000, 'renamed'],
])('with a window of %i, a file of the same size from time %i makes it %s', (window, mtime, basis) => {
  const bases = new FuzzyBases([candidate('book-1'), candidate('renamed', { size: 200, mtime })], window);
  expect(bases.find(entry('book-2')).name).toBe(basis);
});

test('of files with the same size and time the similar one is taken, and of equal names the first', () => {
  const twins = ['apple', 'book-1', 'cherry'].map((name) => candidate(name, { size: 200, mtime: 2000 }));
  expect(new FuzzyBases(twins, 0).find(entry('book-2')).name).toBe('book-1');
  const copies = [0, 1, 2].map((source) => ({ ...candidate('book-1'), source }));
  expect(new FuzzyBases(copies, 0).find(entry('book-2')).source).toBe(0);
});

test('a search in a large directory looks at few files, and still finds the right one', () => {
  const word = (number) =>
    [...(number * 7919 + 400_000).toString(26)]
      .map((digit) => String.fromCharCode(97 + Number.parseInt(digit, 26)))
      .join('');
  let looks = 0;
  const counted = (name, mtime) => {
    const { stat } = candidate(name, { size: 200, mtime });
    return Object.defineProperty({ name }, 'stat', { get: () => ++looks && stat });
  };
  const names = Array.from({ length: 10_000 }, (_, number) => [
    `${word(number)}-1.9.tgz`,
    `day-${2 * number}.log`,
  ]).flat();
  const bases = new FuzzyBases(
    names.map((name, index) => counted(name, 5000 + index)),
    0,
  );
  looks = 0;
  for (let number = 0; number < 10_000; number += 100) {
    expect(bases.find(entry(`${word(number)}-1.10.tgz`)).name).toBe(`${word(number)}-1.9.tgz`);
    expect(bases.find(entry(`day-${2 * number + 1}.log`)).name).toBe(`day-${2 * number}.log`);
  }
  expect(looks / 200).toBeLessThan(40);
});
