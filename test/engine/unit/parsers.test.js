import { execFileSync } from 'node:child_process';
import { chmodSync, statSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SyncError } from '../../../src/engine/core/errors.ts';
import { shellQuote } from '../../../src/engine/core/text.ts';
import { RULE_SYNTAX } from '../../../src/engine/filter/parse.ts';
import { excludeRule, NO_MODIFIERS } from '../../../src/engine/filter/rule.ts';
import { RuleSet } from '../../../src/engine/filter/rule-set.ts';
import { formatRule, parseStatement } from '../../../src/engine/filter/syntax.ts';
import { compileWildcard } from '../../../src/engine/filter/wildcard.ts';
import { parseChmod } from '../../../src/engine/options/chmod.ts';
import { parseLocation } from '../../../src/engine/options/location.ts';
import { parseCommand } from '../../../src/engine/options/parse.ts';
import { OPTIONS } from '../../../src/engine/options/table.ts';
import { parseMoment, parseSize } from '../../../src/engine/options/values.ts';
import { sandbox } from '../../support/run.js';
import { build } from '../../support/tree.js';

fc.configureGlobal({ seed: 1, numRuns: 1000 });

const joined = (parts, maxLength = 7) =>
  fc.array(fc.constantFrom(...parts), { maxLength }).map((chosen) => chosen.join(''));

test('wildcards agree with the regular expressions that define them', () => {
  const meanings = { '**': '.*', '*': '[^/]*', '?': '[^/]', '[!a]': '[^a/]', '[a-b]': '[ab]' };
  fc.assert(
    fc.property(joined(['a', 'b', '/', ...Object.keys(meanings)]), joined(['a', 'b', '/'], 9), (pattern, text) => {
      const source = pattern.replace(/\*{2,}|[*?]|\[.*?\]/g, (token) => meanings[token] ?? '.*');
      expect(compileWildcard(pattern)(text)).toBe(new RegExp(`^${source}$`).test(text));
    }),
    { numRuns: 20_000 },
  );
});

test('a pattern that would make a backtracking matcher hang simply fails', () => {
  expect(compileWildcard(`${'**a*a'.repeat(40)}b`)(`${'a'.repeat(200)}/`.repeat(15))).toBe(false);
});

test('an indexed set of rules finds the rule that trying each in turn would', () => {
  const pattern = joined(
    ['a', 'b', '.c', '/', '*', '**', '?', '[.a]', '[aA]', '[]a]', '[!]b]', '[[:alpha:]]', '\\a', '[', '\\', '/***'],
    4,
  ).filter(Boolean);
  const path = fc.array(fc.constantFrom('a', 'A', 'b', 'a.c', '.c', 'ab', 'aaaaaaaaab', '\\a'), {
    minLength: 1,
    maxLength: 3,
  });
  const [patterns, files] = [fc.array(pattern), fc.array(fc.tuple(path, fc.boolean()))];
  fc.assert(
    fc.property(patterns, files, fc.boolean(), fc.constantFrom(undefined, '/b'), (texts, some, absolute, anchor) => {
      // Only many rules that begin alike are told apart by the index.
      const rules = texts.flatMap((text) =>
        Array.from({ length: 1 + (text.length % 3) * 5 }, () => excludeRule(text, { absolute })),
      );
      const indexed = new RuleSet(rules, anchor);
      const inverses = rules.map((rule) => new RuleSet([{ ...rule, negated: true }], anchor));
      for (const [parts, isDirectory] of some) {
        const candidate = { path: parts.join('/'), basePath: '/b', name: parts.at(-1), isDirectory };
        expect(indexed.match(candidate)).toBe(rules.find((_, at) => !inverses[at].match(candidate)));
      }
    }),
    { numRuns: 1000 },
  );
});

test('a rule that is accepted reads back from its short form', () => {
  fc.assert(
    fc.property(
      fc.constantFrom(...'-+:HSPR'),
      joined('/!srpxnwC-+', 3),
      joined(['a', ' ', '_', '*']),
      (type, modifiers, pattern) => {
        const first = parseStatement(`${type}${modifiers} ${pattern}`, RULE_SYNTAX, NO_MODIFIERS);
        if (first.does === 'add' || first.does === 'merge')
          expect(parseStatement(formatRule(first.rule), RULE_SYNTAX, NO_MODIFIERS)).toEqual(first);
      },
    ),
  );
});

test('any command line is read, or refused with an error of ours', () => {
  const name = fc.constantFrom(...OPTIONS.flatMap(({ names }) => names));
  const word = fc.oneof(
    fc.string(),
    fc
      .tuple(fc.constantFrom('-', '--', '--no-'), name, joined(['=', '1', 'k', ':', ',', '-'], 3))
      .map((parts) => parts.join('')),
  );
  fc.assert(
    fc.property(fc.array(word, { maxLength: 4 }), (words) => {
      try {
        parseCommand(words, { env: {}, umask: 0o022 });
      } catch (error) {
        expect(error).toBeInstanceOf(SyncError);
      }
    }),
    { numRuns: 5000 },
  );
});

test('--chmod agrees with chmod(1)', () => {
  const path = `${build(sandbox(), { file: '' })}/file`;
  const clause = fc
    .tuple(joined('ugoa', 2), fc.constantFrom(...'+-='), fc.oneof(joined('rwxX', 3), fc.constantFrom(...'ugo')))
    .map((parts) => parts.join(''));
  fc.assert(
    fc.property(fc.nat(0o777), fc.array(clause, { minLength: 1, maxLength: 3 }), (mode, clauses) => {
      const text = clauses.map((each) => each.replace(/^(?=[-+=])/, 'a')).join(',');
      chmodSync(path, mode);
      execFileSync('chmod', [text, path]);
      expect(parseChmod(text, 0)(0o100000 | mode)).toBe(statSync(path).mode);
    }),
    { numRuns: 100 },
  );
});

test('a quoted word passes through a shell unchanged', () => {
  const words = fc.sample(joined([...'a \'"\\$`\n;*~#!']), 200);
  expect(execFileSync('sh', ['-c', `printf '%s\\0' ${words.map(shellQuote).join(' ')}`], { encoding: 'latin1' })).toBe(
    `${words.join('\0')}\0`,
  );
});

test.each([
  ['1.5mb-1', 1_499_999],
  ['2g+1', 2_147_483_649],
  ['1KiB', 1024],
  ['7B', 7],
])('the size %s', (text, bytes) => {
  expect(parseSize('max-size', text)).toBe(bytes);
});

test.each([
  [':59', [2030, 1, 10, 14, 59]],
  [':05', [2030, 1, 10, 15, 5]],
  ['14:00', [2030, 1, 11, 14, 0]],
  ['31', [2030, 2, 31]],
  ['2-29', [2032, 1, 29]],
  ['31/1/2T3:04', [2031, 0, 2, 3, 4]],
])('--stop-at=%s on 10 February 2030 at 14:30', (text, expected) => {
  expect(new Date(parseMoment(text, +new Date(2030, 1, 10, 14, 30)))).toEqual(new Date(...expected));
});

test.each([
  ['./a:b', undefined],
  ['me@a@host:', { user: 'me@a', host: 'host', path: '', daemon: undefined }],
  ['[::1]::m/x', { user: undefined, host: '::1', path: 'm/x', daemon: { port: undefined, tls: false } }],
  ['rsyncs://me@host:9/m/a:b@c', { user: 'me', host: 'host', path: 'm/a:b@c', daemon: { port: 9, tls: true } }],
])('the location %s', (text, location) => {
  expect(parseLocation(text)).toEqual(location);
});
