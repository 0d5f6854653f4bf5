import type { ByteString } from '../../engine/core/bytes.ts';
import { nearest } from '../../engine/core/distance.ts';
import { rewording } from '../../engine/core/failures.ts';
import { linesOf } from '../../engine/core/text.ts';
import type { Paths } from '../../engine/transfer/paths.ts';
import { DIST_OPTION_NAMES, DIST_OPTIONS, type DistOption, parseDistOptions } from '../dist-options.ts';
import { compileBasicRegex } from './basic-regex.ts';
import { FileNames } from './file-names.ts';
import { type Keyword, mark, type Token, tokenize, unmark } from './lexer.ts';
import { DistEntry, DistfileError, isPreparing, type ListedName, type Position, parseHostName } from './model.ts';
import { type DistWord, Variables } from './variables.ts';

/** These are not reserved: they are commands only before what cannot follow a name. */
const FREE_WORDS = ['healthcheck', 'shared', 'prepare', 'once'] as const;

type CommandWord = Keyword | (typeof FREE_WORDS)[number];

const HOW_TO_GIVE_OPTIONS = '; options follow install at once, as in "install -oatomic,remove DEST ;"';
/** For a token that is out of place. */
const ADVICE: Partial<Record<Token['kind'], string>> = {
  option: HOW_TO_GIVE_OPTIONS,
  ':': '; a destination follows the hosts, as in "install DEST ;"',
};

/** Reads a Distfile into its entries. The first mistake throws a `DistfileError`. */
export class DistfileParser {
  private readonly variables = new Variables();
  private readonly fileNames: FileNames;
  private readonly keyCounts = new Map<string, number>();
  private tokens = tokenize('', '');
  /** Those that have been looked at and not yet taken. */
  private ahead: Token[] = [];

  constructor(
    paths: Paths,
    home: ByteString | undefined,
    private readonly needsSources = true,
  ) {
    this.fileNames = new FileNames(paths, home, this.variables);
  }

  /** The value of one -d: `NAME`, `NAME=VALUE` or `NAME=(LIST)`. */
  define(definition: ByteString): void {
    const [, name = '', value = ''] = /^([^=]*)=?(.*)$/s.exec(definition) ?? [];
    const at = { file: '-d', line: 1, column: 1 };
    this.start(value, '-d');
    this.variables.define({ text: name, at }, value.startsWith('(') ? this.simpleList() : [{ text: value, at }], true);
    if (value.startsWith('(')) this.expect('end', 'nothing after the list');
  }

  /** The operands of -c, which a shell has expanded already. */
  parseOperands(names: readonly ByteString[], target: ByteString): DistEntry[] {
    const at = { file: '-c', line: 1, column: 1 };
    const [, host = '', destination] = /^([^:]*)(?::(.+)?)?$/s.exec(target) ?? [];
    const sources = this.fileNames.expand(
      names.map((name) => ({ text: mark(name).replace(/^\u017e(?=\u012f|$)\u012f?/, '~/'), at })),
    );
    const entry = new DistEntry(at, sources, [parseHostName(host, at)]);
    entry.installs.push({ options: new Set(), destination });
    return [entry];
  }

  parse(content: Buffer, file: ByteString): DistEntry[] {
    this.start(linesOf(content).join('\n'), file);
    const entries: DistEntry[] = [];
    while (this.next.kind !== 'end') {
      const second = this.next.kind === 'name' ? this.peek(1).kind : undefined;
      const name = second === '=' || second === ':' ? this.take() : undefined;
      if (name) this.take();
      if (name && second === '=') this.variables.define(name, this.list());
      else entries.push(this.entry(name && unmark(name.text)));
    }
    return entries;
  }

  private start(text: ByteString, file: ByteString): void {
    [this.tokens, this.ahead] = [tokenize(text, file), []];
  }

  /** Must not look past the end. */
  private peek(distance: number): Token {
    while (this.ahead.length <= distance) this.ahead.push(this.tokens.next().value);
    return this.ahead[distance] as Token;
  }

  private get next(): Token {
    return this.peek(0);
  }

  private take(): Token {
    return this.next.kind === 'end' ? this.next : (this.ahead.shift() as Token);
  }

  private accept(kind: Token['kind']): Token | undefined {
    return this.next.kind === kind ? this.take() : undefined;
  }

  private expect(kind: Token['kind'], what: string, advice = ADVICE[this.next.kind] ?? ''): Token {
    const { at, text, kind: found } = this.next;
    if (found !== kind)
      throw new DistfileError(at, `expected ${what}, not ${found === 'end' ? text : `"${unmark(text)}"`}${advice}`);
    return this.take();
  }

  private simpleList(): DistWord[] {
    if (!this.accept('(')) return [this.expect('name', 'a name or "("')];
    const words: DistWord[] = [];
    while (!this.accept(')')) words.push(this.expect('name', 'a name or ")"'));
    return words;
  }

  /** As in rdist, the result of an operator is in reverse order. */
  private list(): DistWord[] {
    const first = this.simpleList();
    const operator = (this.accept('+') ?? this.accept('-') ?? this.accept('&'))?.kind;
    if (!operator) return first;
    const [left = [], right = []] = [first, this.simpleList()].map((words) => this.variables.expand(words));
    const inRight = new Set(right.map(({ text }) => text));
    const kept =
      operator === '+' ? [...left, ...right] : left.filter(({ text }) => inRight.has(text) === (operator === '&'));
    return [...new Map(kept.map((word) => [word.text, word])).values()].reverse();
  }

  private pathsInSources({ sources, listed }: DistEntry, command: ListedName['command']): ByteString[] {
    return this.fileNames.expandWithin(this.list(), sources).flatMap((name) => {
      listed.push({ command, ...name });
      return name.paths;
    });
  }

  private command(): ByteString {
    return this.expect('string', 'a command in double quotes').text;
  }

  private entry(label: ByteString | undefined): DistEntry {
    const { at } = this.next;
    const words = this.list();
    const sources = this.fileNames.expand(words, this.needsSources ? 'matched' : 'optional');
    const stamp = this.accept('::') && unmark(this.expect('name', 'the name of a time-stamp file').text);
    if (stamp === undefined) this.expect('->', '"->" or "::"', this.adviceOn(unmark(words[0]?.text ?? '')));
    if (sources.length === 0) throw new DistfileError(at, 'expected at least one source, but the list is empty');
    const hostsAt = this.next.at;
    const hosts =
      stamp === undefined ? this.fileNames.expand(this.list()).map(({ local }) => parseHostName(local, hostsAt)) : [];
    const entry = new DistEntry(at, sources, hosts, label, stamp);
    for (let name = this.nextCommand(); name; name = this.nextCommand()) {
      this.commands[name](entry, this.take().at);
      this.expect(';', '";"');
    }
    if (entry.installs.length === 0) entry.installs.push({ options: new Set(), destination: undefined });
    if (stamp !== undefined && (entry.healthchecks.length + entry.shared.length > 0 || isPreparing(entry)))
      throw new DistfileError(at, 'healthcheck, shared, prepare and once are only for an entry with hosts');
    const key = JSON.stringify([words.map(({ text }) => text), entry.installs.map(({ destination }) => destination)]);
    this.keyCounts.set(key, (this.keyCounts.get(key) ?? 0) + 1);
    entry.key = key + this.keyCounts.get(key);
    return entry;
  }

  /** A misspelled command, or a second name outside parentheses, is read as the source of a new entry. */
  private adviceOn(source: ByteString): string {
    const likely = nearest(source, Object.keys(this.commands));
    return `, after "${source}"; ${likely ? `did you mean ${likely}?` : 'several names go in parentheses'}`;
  }

  private nextCommand(): CommandWord | undefined {
    const { kind, text } = this.next;
    if (kind !== 'name') return kind in this.commands ? (kind as Keyword) : undefined;
    const word = FREE_WORDS.find((each) => each === text);
    return word && ['string', '(', 'name', ';'].includes(this.peek(1).kind) ? word : undefined;
  }

  private readonly commands: Record<CommandWord, (entry: DistEntry, at: Position) => unknown> = {
    install: ({ installs }, at) => {
      const options = new Set<DistOption>();
      while (this.next.kind === 'option') for (const option of optionsOf(this.take())) options.add(option);
      const [destination, another] = this.next.kind === ';' ? [] : this.variables.expand(this.list());
      if (another) throw new DistfileError(at, 'expected one destination, not several');
      installs.push({ options, destination: destination && unmark(destination.text) });
    },
    notify: ({ notify }) => {
      for (const { text, at } of this.variables.expand(this.list())) {
        if (!/^[\w+][\w.+%!=@-]*$/.test(unmark(text)))
          throw new DistfileError(at, `expected a mail address, not "${unmark(text)}"`);
        notify.push(unmark(text));
      }
    },
    except: (entry) => this.pathsInSources(entry, 'except').map((path) => entry.excepted.add(path)),
    except_pat: ({ exceptPatterns, riskyPatterns }) => {
      for (const { text, at } of this.variables.expand(this.list())) {
        const pattern = citing(at, () => compileBasicRegex(unmark(text)));
        exceptPatterns.push(pattern);
        if (/^[*^]/.test(unmark(text))) riskyPatterns.set(unmark(text), pattern);
      }
    },
    special: (entry) => entry.specials.push(this.special(entry, 'special')),
    cmdspecial: (entry) => entry.cmdspecials.push(this.special(entry, 'cmdspecial')),
    healthcheck: ({ healthchecks }) => healthchecks.push(this.command()),
    prepare: ({ prepare }) => prepare.push(this.command()),
    once: ({ once }) => once.push(this.command()),
    shared: ({ shared }) => {
      for (const { local } of this.fileNames.expand(this.list(), 'refused')) shared.push(local);
    },
  };

  /** As in rdist, an empty list is for every file. */
  private special(entry: DistEntry, kind: ListedName['command']) {
    const named = entry.listed.length;
    const paths = this.next.kind === 'string' ? [] : this.pathsInSources(entry, kind);
    return { files: entry.listed.length > named ? new Set(paths) : undefined, command: this.command() };
  }
}

function optionsOf({ text, at }: Token): DistOption[] {
  if (/^-o./s.test(text)) return citing(at, () => parseDistOptions(text.slice(2)));
  return [...text.slice(1)].map((letter) => {
    const option = DIST_OPTION_NAMES.find((name) => DIST_OPTIONS[name][0] === letter);
    if (!option) throw new DistfileError(at, `expected an option, not "${unmark(text)}"${HOW_TO_GIVE_OPTIONS}`);
    return option;
  });
}

const citing = <T>(at: Position, read: () => T): T => rewording(read, ({ message }) => new DistfileError(at, message));
