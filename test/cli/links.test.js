import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

const pagesIn = (folder, recursive) =>
  readdirSync(folder, { recursive })
    .filter((name) => name.endsWith('.md'))
    .map((name) => join(folder, name));
const proseOf = (page) => readFileSync(page, 'utf8').replace(/^( *)```[\s\S]*?^\1```/gm, '');

/** As GitHub makes them. */
const anchorsOf = (page) =>
  [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

function linksOf(page) {
  const prose = proseOf(page).replace(/`[^`]*`/g, '');
  return [...prose.matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, path, anchor]) => ({
    file: path ? join(dirname(page), path) : page,
    anchor,
  }));
}

test.each([...pagesIn('.'), ...pagesIn('docs', true)])('every link in %s leads somewhere', (page) => {
  const isBroken = ({ file, anchor }) => !existsSync(file) || (anchor && !anchorsOf(file).includes(anchor));
  expect(linksOf(page).filter(isBroken)).toEqual([]);
});

test("the manual's first page lists every other", () => {
  const listed = ['docs/README.md', ...linksOf('docs/README.md').map(({ file }) => file)];
  expect(pagesIn('docs', true).filter((page) => !listed.includes(page))).toEqual([]);
});

test('every guide has a test', () => {
  const tests = readdirSync('test/guides').map((name) => readFileSync(`test/guides/${name}`, 'utf8'));
  expect(pagesIn('docs/guides').filter((page) => !tests.join().includes(`'${page}'`))).toEqual([]);
});
