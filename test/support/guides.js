// Runs the blocks of a Markdown page as they stand. CONTRIBUTING.md, "Add a guide", says how to use it.
import { readFileSync } from 'node:fs';
import { expect, vi } from 'vitest';
import { startMachines } from './machines.js';
import { testAsRoot } from './needs.js';

const FENCED = /^( *)```(\w*)\n([\s\S]*?)^\1```$/gm;
/** `$ `, or with a place before it: `web1$ `, `root@web1$ `. A command goes on after a backslash, or to its `EOF`. */
const COMMAND = /^([\w@.-]*)\$ (.*<<'?EOF'?.*\n[\s\S]*?^EOF$|(?:.*\\\n)*.*)\n/m;
const TIME = /\d{4}[-/]\d\d[-/]\d\d[T ]\d\d:?\d\d:?\d\d(\.\d+)?Z?(_[0-9a-f]{4})?/g;

/** Times, the widths of columns and whatever `varying` matches do not count. `...` stands for any text or lines. */
function expectShown(output, shown, varying = [], check = expect.soft) {
  const steady = (text) =>
    [TIME, ...varying]
      .reduce((rest, pattern) => rest.replace(new RegExp(pattern, 'gm'), '<varies>'), text)
      .replace(/[ \t\r]+/g, ' ')
      .replace(/^ | $/gm, '')
      .trim();
  const pieces = steady(shown).split(/\n?\.\.\.\n?/);
  const pattern = new RegExp(`^${pieces.map((piece) => piece.replace(/[^\w\s]/g, '\\$&')).join('[^]*')}$`);
  if (!pattern.test(steady(output))) check(steady(output), `it printed:\n${output}`).toBe(steady(shown));
}

/** A `console` block has commands, each with its output. Any other is one script, whose output is not shown. */
function commandsOf({ language, text }) {
  if (language !== 'console') return [{ script: text }];
  const [before, ...parts] = text.split(COMMAND);
  expect(before, 'a console block starts with a prompt').toBe('');
  return Array.from({ length: parts.length / 3 }, (_, index) => {
    const [place, script, shown] = parts.slice(index * 3);
    return { place, script, shown };
  });
}

/** `steps` must deal with every block of `page`, in order, and names each by some of its text. */
export function guide(page, setting, steps) {
  testAsRoot(`${page} works as it is written`, async () => {
    const markdown = readFileSync(new URL(`../../${page}`, import.meta.url), 'utf8');
    const blocks = [...markdown.matchAll(FENCED)].map(([, indent, language, text]) => ({
      language,
      text: text.replace(new RegExp(`^${indent}`, 'gm'), ''),
    }));
    const machines = await startMachines(setting);

    function take(words) {
      expect(blocks[0]?.text ?? '', `the next block of ${page}`).toContain(words);
      return blocks.shift();
    }

    /** `code` is the last command's exit code, or a list of all. Gives the output of the whole block. */
    async function run(words, { code = 0, varying, ...options } = {}) {
      const commands = commandsOf(take(words));
      const codes = Array.isArray(code) ? code : commands.map((_, index) => (index < commands.length - 1 ? 0 : code));
      let all = '';
      for (const [index, { place, script, shown }] of commands.entries()) {
        const result = await machines.begin(script, { ...options, on: place || options.on }).finished;
        expect(result.code, `${script}\n${result.output}`).toBe(codes[index]);
        if (shown !== undefined) expectShown(result.output, shown, varying);
        all += result.output;
      }
      return all;
    }

    /** For a block of one command that stays, or asks. `shown()` waits until it has printed what the page shows. */
    function start(words, { varying, terminal, ...options } = {}) {
      const [{ place, script, shown }, ...others] = commandsOf(take(words));
      expect(others).toEqual([]);
      const onTerminal = `script -qec '${script.replaceAll("'", "'\\''")}' /dev/null`;
      const started = machines.begin(terminal ? onTerminal : script, { ...options, on: place || options.on });
      return { ...started, shown: () => eventually(() => expectShown(started.output(), shown, varying, expect)) };
    }

    /** Writes a block to a file that the page names. */
    async function save(words, path, { append = false, ...options } = {}) {
      expect(markdown).toContain(path);
      const script = `mkdir -p "$(dirname ${path})"; cat ${append ? '>>' : '>'} ${path}`;
      await machines.sh(script, { ...options, input: take(words).text });
    }

    /** For a block that shows only output, or a file that a command has written. */
    const shows = (words, output, varying) => expectShown(output, take(words).text, varying);

    /** For a block that cannot be run. Gives its text, which the test may check in another way. */
    function skip(words, reason) {
      expect(reason, 'why the block cannot be run').toBeTruthy();
      return take(words).text;
    }

    await steps({ ...machines, run, start, save, shows, skip });
    expect(blocks, `blocks of ${page} that the test leaves out`).toEqual([]);
  });
}

/** Tries `check` until it no longer throws. */
export const eventually = (check) => vi.waitFor(check, { timeout: 60_000, interval: 100 });

/** The machines run no systemd. This script does what it would to start an instance of one of our units. */
export function scriptOfUnit(name, instance) {
  const unit = readFileSync(new URL(`../../packaging/${name}@.service`, import.meta.url), 'utf8');
  const value = (key) => new RegExp(`^${key}=(.*)`, 'm').exec(unit)[1].replaceAll('%i', instance);
  return `(set -f; while read -r line; do export "$line"; done <${value('EnvironmentFile')}; exec ${value('ExecStart')})`;
}
