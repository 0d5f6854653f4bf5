import { readdirSync, statSync } from 'node:fs';
import type { ByteString } from '../../engine/core/bytes.ts';
import { type ConfigLine, keyOf, readConfigLines } from '../../engine/core/config-lines.ts';
import { nearest } from '../../engine/core/distance.ts';
import { joinPath } from '../../engine/core/path.ts';
import { trimBlanks } from '../../engine/core/text.ts';
import { TextLimits, UnfitText } from '../../engine/core/text-limits.ts';
import { IS_WINDOWS, systemPath } from '../../engine/core/windows.ts';
import type { Environment } from '../../engine/options/option.ts';
import { readTextFile } from '../../engine/storage/files/read-whole.ts';
import { reasonOf } from '../../engine/sys/errno.ts';
import { NAMES_BY_KEY, PARAMETERS, type ParameterName } from './parameters.ts';
import {
  type ConfigProblem,
  type ConfigSection,
  emptySection,
  expand,
  SectionValues,
  type WrittenValue,
} from './section.ts';
import { continuesOnWindows, NOT_ON_WINDOWS } from './windows.ts';

const MAX_STATEMENTS = TextLimits.configuration.lines;
const MAX_PROBLEMS = 10_000;
const MAX_INCLUDE_DEPTH = 16;
const GUARD_KEYS = [...NAMES_BY_KEY].filter(([, name]) => PARAMETERS[name].guards).map(([key]) => key);
/** The lists that leave a module more open when a line of theirs is dropped. */
const BARRIERS: readonly ParameterName[] = ['exclude', 'exclude from', 'filter', 'hosts deny', 'refuse options'];
/** A second line of one of these looks as if it added to the first. */
const LISTS: readonly ParameterName[] = [...BARRIERS, 'include', 'include from', 'hosts allow', 'auth users'];

export interface DaemonConfig {
  readonly globals: ConfigSection;
  readonly modules: ReadonlyMap<ByteString, ConfigSection>;
  /** Everything that is wrong with it, in the order of its lines. */
  readonly problems: readonly ConfigProblem[];
  /** The first problem that leaves the whole of it in doubt. */
  readonly fatal: ConfigProblem | undefined;
}

/** A configuration of one module that a program has made. Throws if a value is wrong. */
export function configOf(
  module: ByteString,
  parameters: readonly (WrittenValue & { readonly name: ParameterName })[],
): DaemonConfig {
  const written = new Map(parameters.map(({ name, text, place }) => [name, { text, place }]));
  const section: ConfigSection = { name: module, place: '', written, faults: [] };
  for (const name of written.keys()) new SectionValues(section, {}).get(name);
  return { globals: section, modules: new Map([[module, section]]), problems: [], fatal: undefined };
}

const copyOf = ({ written, faults }: ConfigSection, name: ByteString, place: ByteString): ConfigSection => ({
  name,
  place,
  written: new Map(written),
  faults: [...faults],
});

/** `overrides` are the values of --dparam. */
export function loadConfig(top: ByteString, overrides: readonly ByteString[], env: Environment): DaemonConfig {
  const modules = new Map<ByteString, ConfigSection>();
  const byLowerCase = new Map<ByteString, ConfigSection>();
  const problems: ConfigProblem[] = [];
  let globals = emptySection();
  let module: ConfigSection | undefined;
  let fatal: ConfigProblem | undefined;
  let statements = 0;
  /** The names that the current section has set itself, as opposed to inherited. */
  let seen = new Set<ParameterName>();

  readFile(top, top, 0);
  applyOverrides();
  // As in rsync, text that is set globally further down still reaches a module that has none.
  for (const [name, written] of globals.written) {
    const { fallback } = PARAMETERS[name];
    if (typeof fallback !== 'string' && !Array.isArray(fallback)) continue;
    for (const module of modules.values()) if (!module.written.has(name)) module.written.set(name, written);
  }
  return { globals, modules, problems, fatal };

  function readFile(path: ByteString, from: ByteString, depth: number): void {
    const content = attempt(path, from, () => readTextFile(path, TextLimits.configuration));
    for (const line of content ? readConfigLines(content, '=', IS_WINDOWS ? continuesOnWindows : undefined) : []) {
      const place = `${path}:${line.line}`;
      if (++statements > MAX_STATEMENTS)
        fail(place, `there are more than ${MAX_STATEMENTS} lines, with those of included files`);
      else if (problems.length >= MAX_PROBLEMS)
        fail(place, `there are ${MAX_PROBLEMS} problems, so the rest is not read`);
      if (statements > MAX_STATEMENTS || problems.length > MAX_PROBLEMS) return;
      readLine(line, place, depth);
    }
  }

  function readLine(line: ConfigLine, place: ByteString, depth: number): void {
    const text = line.kind === 'pair' ? `${line.name}=${line.value}` : line.kind === 'other' ? line.text : '';
    const [, directive, target = ''] = /^&(\w+)[ \t]*=?(.*)$/s.exec(text) ?? [];
    if (directive) readDirective(directive.toLowerCase(), expand(trimBlanks(target), env), place, depth);
    else if (line.kind === 'section') openSection(line.name, place);
    else if (line.kind === 'pair') set(line.name, line.value, place);
    // What follows a broken header would land in the module above it.
    else if (text.startsWith('[')) fail(place, 'a module name has no closing bracket');
    else {
      const words = text.split(/[ \t]+/);
      const guard = GUARD_KEYS.find((key) => key === keyOf(words.slice(0, 2).join('')));
      report(place, `the line has no "=", and is ignored`, guard !== undefined);
    }
  }

  function openSection(name: ByteString, place: ByteString): void {
    applyOverrides();
    seen = new Set();
    if (name === '' || name.includes('/')) fail(place, 'a module name cannot be empty or hold a slash');
    const known = byLowerCase.get(name.toLowerCase());
    module = name.toLowerCase() === 'global' ? undefined : (known ?? copyOf(globals, name, place));
    if (!module) return;
    modules.set(module.name, module);
    byLowerCase.set(name.toLowerCase(), module);
  }

  function applyOverrides(): void {
    module = undefined;
    for (const override of overrides) {
      seen = new Set();
      const [, name = '', value = ''] = /^([^=]*)=(.*)$/s.exec(override) ?? [];
      if (NAMES_BY_KEY.has(keyOf(name))) set(name, trimBlanks(value), '--dparam');
      else fail('--dparam', `"${override}" is not a known NAME=VALUE`);
    }
  }

  function set(spelled: ByteString, text: ByteString, place: ByteString): void {
    const key = keyOf(spelled);
    const name = NAMES_BY_KEY.get(key);
    if (!name) {
      const likely = NAMES_BY_KEY.get(nearest(key, NAMES_BY_KEY.keys(), key.length < 8 ? 1 : 2) ?? '');
      const hint = likely ? ` (did you mean "${likely}"?)` : '';
      report(place, `Unknown Parameter encountered: "${spelled}"${hint}`, likely && PARAMETERS[likely].guards);
      return;
    }
    const { read, guards, isGlobal } = PARAMETERS[name];
    if (isGlobal && module) {
      report(place, `"${name}" is a global parameter, and is ignored in a module`, guards);
      return;
    }
    try {
      const value = expand(text, env);
      // A client's variables have no value yet.
      const parsed = /%RSYNC_\w+%/.test(value) || read(value);
      const obstacle = IS_WINDOWS && parsed !== undefined && parsed !== false && value !== '' && NOT_ON_WINDOWS[name];
      const complaint = `"${name}" is not supported on Windows: ${obstacle}`;
      if (obstacle && module) report(place, complaint, true);
      else if (obstacle) fail(place, complaint);
      if (obstacle) return;
    } catch (error) {
      report(place, `${name}: ${(error as Error).message}`, guards);
      return;
    }
    const { written } = module ?? globals;
    if (seen.has(name) && LISTS.includes(name) && written.get(name)?.text !== text)
      report(place, `this "${name}" replaces the one before it; join the two`, BARRIERS.includes(name));
    seen.add(name);
    written.set(name, { text, place });
  }

  function readDirective(directive: string, path: ByteString, place: ByteString, depth: number): void {
    if (directive !== 'include' && directive !== 'merge') fail(place, `unknown directive &${directive}`);
    else if (depth >= MAX_INCLUDE_DEPTH) fail(place, `files include each other more than ${MAX_INCLUDE_DEPTH} deep`);
    if (fatal) return;
    const suffix = directive === 'include' ? '.conf' : '.inc';
    const filesIn = () =>
      readdirSync(systemPath(path), 'latin1')
        .filter((name) => name.endsWith(suffix))
        .sort()
        .map((name) => joinPath(path, name));
    const files = attempt(path, place, () => (statSync(systemPath(path)).isDirectory() ? filesIn() : [path]));
    for (const file of files ?? []) {
      const outer = globals;
      if (directive === 'include') [globals, module, seen] = [copyOf(outer, '', ''), undefined, new Set()];
      readFile(file, place, depth + 1);
      if (directive === 'include') [globals, module, seen] = [outer, undefined, new Set()];
    }
  }

  function attempt<T>(path: ByteString, place: ByteString, read: () => T): T | undefined {
    try {
      return read();
    } catch (error) {
      const advice = place === path ? '; write it, or name another with --config' : '';
      const unopened = `unable to open config file "${path}": ${reasonOf(error)}${advice}`;
      fail(place, error instanceof UnfitText ? error.message : unopened);
      return undefined;
    }
  }

  function report(place: ByteString, message: ByteString, closes = false): void {
    const whom = module ? `module ${module.name}` : 'each module after it';
    const problem = {
      place,
      message: closes ? `${message}; ${whom} refuses clients until this is put right` : message,
    };
    problems.push(problem);
    if (closes) (module ?? globals).faults.push(problem);
  }

  function fail(place: ByteString, message: ByteString): void {
    if (fatal?.message !== message) report(place, message);
    fatal ??= { place, message };
  }
}
