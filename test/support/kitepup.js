import { existsSync, rmSync } from 'node:fs';
import { expect } from 'vitest';
import { program, run, sandbox } from './run.js';
import { build, snapshot } from './tree.js';

export const KITEPUP = program('kitepup');
export const GOLD = '--repo repo --keys keys';
export const FROM = '--from repo --trust keys/root.json';

/** A directory with a new repository, and ways to run kitepup in it. */
export async function pupScene(tree = {}) {
  const cwd = build(sandbox(), tree);
  const attempt = (args, options) => run(KITEPUP, args.split(' '), { cwd, ...options });
  const pup = async (args, options) => {
    const result = await attempt(args, options);
    expect(result.code, `${args}: ${result.stderr}`).toBe(0);
    return result;
  };
  const publish = (label, files, more = '') => {
    rmSync(`${cwd}/tree`, { recursive: true, force: true });
    build(cwd, { 'tree/': {} });
    build(`${cwd}/tree`, files);
    return pup(`publish tree ${GOLD} --name ${label.replace('@', ' --version ')} ${more}`.trim());
  };
  /** What a host has, without times and without kitepup's own records. */
  const installed = (root = 'host') =>
    Object.entries(snapshot(`${cwd}/${root}`))
      .filter(([path]) => !/^(\.$|var)/.test(path))
      .map(([path, facts]) => `${path} ${facts.split(' ').toSpliced(2, 1).join(' ')}`);
  /** Expects a command on `host` to fail with this message, and to change nothing. */
  const refused = async (args, message) => {
    const state = async () => [installed(), (await pup('audit --root host')).stdout];
    const before = await state();
    const { code, stderr } = await attempt(`${args} --root host`);
    expect(stderr).toMatch(message);
    expect([code, await state()]).toEqual([1, before]);
  };
  await pup('init repo --keys keys');
  return { cwd, pup, attempt, publish, installed, refused, has: (path) => existsSync(`${cwd}/${path}`) };
}

/** The same in this process, which is far cheaper. `pup` gives the events as lines, and the count that needs attention. */
export async function quickScene(tree = {}) {
  const { managePackages } = await import('../../src/library/programs.ts');
  const cwd = build(sandbox(), tree);
  const PATH_WORD = /(?<=^|=)(?=(repo|keys|copy|tree|host\d*|reports|script|snippet)(\/|$))/;
  const pup = async (args) => {
    const lines = [];
    const words = args.split(' ').map((word) => word.replace(PATH_WORD, `${cwd}/`));
    const onEvent = (event) => lines.push(Object.values(event).join(' '));
    return { ...(await managePackages(words, { onEvent })), lines, text: lines.join('\n') };
  };
  const publish = async (label, files, more = '') => {
    if (files) rmSync(`${cwd}/tree`, { recursive: true, force: true });
    if (files) build(`${build(cwd, { 'tree/': {} })}/tree`, files);
    return pup(`publish tree ${GOLD} --name ${label.replace('@', ' --version ')} ${more}`.trim());
  };
  await pup('init repo --keys keys');
  return { cwd, pup, publish, has: (path) => existsSync(`${cwd}/${path}`) };
}
