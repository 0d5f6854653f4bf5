import { readdirSync, statSync } from 'node:fs';
import type { ByteString } from '../../engine/core/bytes.ts';
import { type ConfigLine, keyOf, readConfigLines } from '../../engine/core/config-lines.ts';
import { nearest } from '../../engine/core/distance.ts';
import { UsageError } from '../../engine/core/errors.ts';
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
  describeProblem,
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

/** `overrides` are the values of --dparam. */
export function loadConfig(path: ByteString, overrides: readonly ByteString[], env: Environment): DaemonConfig {
  const loader = new Loader(overrides, env);
  loader.readFile(path, path, 0);
  return loader.finish();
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

/** Throws unless the configuration can be served from. */
export function usable(config: DaemonConfig): DaemonConfig {
  if (config.fatal) throw new UsageError(describeProblem(config.fatal));
  return config;
}

const copyOf = ({ written, faults }: ConfigSection, name: ByteString, place: ByteString): ConfigSection => ({
  name,
  place,
  written: new Map(written),
  faults: [...faults],
});

class Loader {
  private globals = emptySection();
  private module: ConfigSection | undefined;
  private readonly modules = new Map<ByteString, ConfigSection>();
  private readonly byLowerCase = new Map<ByteString, ConfigSection>();
  private readonly problems: ConfigProblem[] = [];
  private fatal: ConfigProblem | undefined;
  private statements = 0;
  /** The names that the current section has set itself, as opposed to inherited. */
  private seen = new Set<ParameterName>();

  constructor(
    private readonly overrides: readonly ByteString[],
    private readonly env: Environment,
  ) {}

  readFile(path: ByteString, from: ByteString, depth: number): void {
    const content = this.attempt(path, from, () => readTextFile(path, TextLimits.configuration));
    for (const line of content ? readConfigLines(content, '=', IS_WINDOWS ? continuesOnWindows : undefined) : []) {
      const place = `${path}:${line.line}`;
      if (++this.statements > MAX_STATEMENTS)
        this.fail(place, `there are more than ${MAX_STATEMENTS} lines, with those of included files`);
      else if (this.problems.length >= MAX_PROBLEMS)
        this.fail(place, `there are ${MAX_PROBLEMS} problems, so the rest is not read`);
      if (this.statements > MAX_STATEMENTS || this.problems.length > MAX_PROBLEMS) return;
      this.readLine(line, place, depth);
    }
  }

  finish(): DaemonConfig {
    this.applyOverrides();
    const { globals, modules, problems, fatal } = this;
    // As in rsync, text that is set globally further down still reaches a module that has none.
    for (const [name, written] of globals.written) {
      const { fallback } = PARAMETERS[name];
      if (typeof fallback !== 'string' && !Array.isArray(fallback)) continue;
      for (const module of modules.values()) if (!module.written.has(name)) module.written.set(name, written);
    }
    return { globals, modules, problems, fatal };
  }

  private readLine(line: ConfigLine, place: ByteString, depth: number): void {
    const text = line.kind === 'pair' ? `${line.name}=${line.value}` : line.kind === 'other' ? line.text : '';
    const [, directive, target = ''] = /^&(\w+)[ \t]*=?(.*)$/s.exec(text) ?? [];
    if (directive) this.readDirective(directive.toLowerCase(), expand(trimBlanks(target), this.env), place, depth);
    else if (line.kind === 'section') this.openSection(line.name, place);
    else if (line.kind === 'pair') this.set(line.name, line.value, place);
    // What follows a broken header would land in the module above it.
    else if (text.startsWith('[')) this.fail(place, 'a module name has no closing bracket');
    else {
      const words = text.split(/[ \t]+/);
      const guard = GUARD_KEYS.find((key) => key === keyOf(words.slice(0, 2).join('')));
      this.report(place, `the line has no "=", and is ignored`, guard !== undefined);
    }
  }

  private openSection(name: ByteString, place: ByteString): void {
    this.applyOverrides();
    this.seen = new Set();
    if (name === '' || name.includes('/')) this.fail(place, 'a module name cannot be empty or hold a slash');
    const known = this.byLowerCase.get(name.toLowerCase());
    this.module = name.toLowerCase() === 'global' ? undefined : (known ?? copyOf(this.globals, name, place));
    if (!this.module) return;
    this.modules.set(this.module.name, this.module);
    this.byLowerCase.set(name.toLowerCase(), this.module);
  }

  private applyOverrides(): void {
    this.module = undefined;
    for (const override of this.overrides) {
      this.seen = new Set();
      const [, name = '', value = ''] = /^([^=]*)=(.*)$/s.exec(override) ?? [];
      if (NAMES_BY_KEY.has(keyOf(name))) this.set(name, trimBlanks(value), '--dparam');
      else this.fail('--dparam', `"${override}" is not a known NAME=VALUE`);
    }
  }

  private set(spelled: ByteString, text: ByteString, place: ByteString): void {
    const key = keyOf(spelled);
    const name = NAMES_BY_KEY.get(key);
    if (!name) {
      const likely = NAMES_BY_KEY.get(nearest(key, NAMES_BY_KEY.keys(), key.length < 8 ? 1 : 2) ?? '');
      const hint = likely ? ` (did you mean "${likely}"?)` : '';
      this.report(place, `Unknown Parameter encountered: "${spelled}"${hint}`, likely && PARAMETERS[likely].guards);
      return;
    }
    const { read, guards, isGlobal } = PARAMETERS[name];
    if (isGlobal && this.module) {
      this.report(place, `"${name}" is a global parameter, and is ignored in a module`, guards);
      return;
    }
    try {
      const value = expand(text, this.env);
      // A client's variables have no value yet.
      const parsed = /%RSYNC_\w+%/.test(value) || read(value);
      const obstacle = IS_WINDOWS && parsed !== undefined && parsed !== false && value !== '' && NOT_ON_WINDOWS[name];
      const complaint = `"${name}" is not supported on Windows: ${obstacle}`;
      if (obstacle && this.module) this.report(place, complaint, true);
      else if (obstacle) this.fail(place, complaint);
      if (obstacle) return;
    } catch (error) {
      this.report(place, `${name}: ${(error as Error).message}`, guards);
      return;
    }
    const { written } = this.module ?? this.globals;
    if (this.seen.has(name) && LISTS.includes(name) && written.get(name)?.text !== text)
      this.report(place, `this "${name}" replaces the one before it; join the two`, BARRIERS.includes(name));
    this.seen.add(name);
    written.set(name, { text, place });
  }

  private readDirective(directive: string, path: ByteString, place: ByteString, depth: number): void {
    if (directive !== 'include' && directive !== 'merge') this.fail(place, `unknown directive &${directive}`);
    else if (depth >= MAX_INCLUDE_DEPTH)
      this.fail(place, `files include each other more than ${MAX_INCLUDE_DEPTH} deep`);
    if (this.fatal) return;
    const suffix = directive === 'include' ? '.conf' : '.inc';
    const filesIn = () =>
      readdirSync(systemPath(path), 'latin1')
        .filter((name) => name.endsWith(suffix))
        .sort()
        .map((name) => joinPath(path, name));
    const files = this.attempt(path, place, () => (statSync(systemPath(path)).isDirectory() ? filesIn() : [path]));
    for (const file of files ?? []) {
      const { globals } = this;
      if (directive === 'include')
        Object.assign(this, { globals: copyOf(globals, '', ''), module: undefined, seen: new Set() });
      this.readFile(file, place, depth + 1);
      if (directive === 'include') Object.assign(this, { globals, module: undefined, seen: new Set() });
    }
  }

  private attempt<T>(path: ByteString, place: ByteString, read: () => T): T | undefined {
    try {
      return read();
    } catch (error) {
      const advice = place === path ? '; write it, or name another with --config' : '';
      const unopened = `unable to open config file "${path}": ${reasonOf(error)}${advice}`;
      this.fail(place, error instanceof UnfitText ? error.message : unopened);
      return undefined;
    }
  }

  private report(place: ByteString, message: ByteString, closes = false): void {
    const whom = this.module ? `module ${this.module.name}` : 'each module after it';
    const problem = {
      place,
      message: closes ? `${message}; ${whom} refuses clients until this is put right` : message,
    };
    this.problems.push(problem);
    if (closes) (this.module ?? this.globals).faults.push(problem);
  }

  private fail(place: ByteString, message: ByteString): void {
    if (this.fatal?.message !== message) this.report(place, message);
    this.fatal ??= { place, message };
  }
}
