import { existsSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { describe, expect, test } from 'vitest';
import { KITESYNC, program, run } from '../support/run.js';

describe.each(['kitesync', 'kitesyncdb', 'kitedist', 'netkite', 'kitepup'])('%s', async (name) => {
  const { MANUAL } = await import(`../../src/${name}/manual.ts`);

  test('--help opens with examples', async () => {
    const { code, stdout } = await run(program(name), ['--help']);
    expect(code).toBe(0);
    expect(stdout).toMatch(new RegExp(`^${name}: .+\n\nExamples:\n(  .*${name}.*\n      .+\n){2,4}\nUsage:\n`));
  });

  test('the manual page has a description, examples, exit codes and files', () => {
    const page = readFileSync(`${dirname(KITESYNC)}/man/${name}.1`, 'utf8');
    expect(page).toMatch(/^\.SH DESCRIPTION\n\\&\w/m);
    for (const title of ['EXAMPLES', 'EXIT STATUS', 'FILES']) expect(page).toContain(`\n.SH ${title}\n.TP\n`);
  });

  test('the examples use options that exist, and the pages exist', () => {
    const known = MANUAL.sections.flatMap(({ options }) => options.flatMap(({ names }) => names));
    const own = MANUAL.examples.map(([command]) => command).filter((command) => command.startsWith(`${name} `));
    expect(known).toEqual(expect.arrayContaining(own.join(' ').match(/(?<= --)[\w-]+/g) ?? []));
    expect(MANUAL.pages.filter((page) => !existsSync(`docs/${page}`))).toEqual([]);
  });
});
