import type { ByteString } from '../core/bytes.ts';
import { Exit, SyncError, UsageError } from '../core/errors.ts';
import { joinPath, splitPath } from '../core/path.ts';
import { linesOf, wordsOf } from '../core/text.ts';
import { shownPath } from '../core/windows.ts';
import { excludeRule, type Modifiers, NO_MODIFIERS, type Rule, type RuleSource, type Syntax } from './rule.ts';
import { awaitsPattern, parseStatement } from './syntax.ts';

const MAX_MERGE_DEPTH = 32;
/** Files that each merge the next twice would otherwise take for ever within any depth. */
const MAX_MERGES = 10_000;
const MAX_RULES = 1_000_000;

/** What CVS ignores, and the directories of its successors. */
const CVS_PATTERNS = `RCS SCCS CVS CVS.adm RCSLOG cvslog.* tags TAGS .make.state .nse_depinfo *~ #* .#* ,* _$* *$ *.old
  *.bak *.BAK *.orig *.rej .del-* *.a *.olb *.o *.obj *.so *.exe *.Z *.elc *.ln core .svn/ .git/ .hg/ .bzr/`;

export const RULE_SYNTAX: Syntax = { form: 'rules', include: false, splitsWords: false, cvs: false };
const CVS_SYNTAX: Syntax = { form: 'patterns', include: false, splitsWords: true, cvs: true };
export const oldSyntax = (include: boolean): Syntax => ({ ...RULE_SYNTAX, form: 'old', include });

export interface RuleEnvironment {
  /** Undefined when there is no such file. */
  readFile(path: ByteString): Buffer | undefined;
  /** Gives a merge rule's file in the engine's form, where it may be written in another. */
  readonly pathOf?: ((written: ByteString) => ByteString) | undefined;
  readonly from0: boolean;
  readonly deleteExcluded: boolean;
  readonly cvsIgnore: ByteString | undefined;
  readonly home: ByteString | undefined;
  /** Errors go to a peer, which must not learn what a file holds. */
  readonly discreet: boolean;
  /** Told of a rule that is sound, but most likely not what was meant. */
  readonly warn?: ((message: ByteString) => void) | undefined;
}

export const NO_FILES: RuleEnvironment = {
  readFile: () => undefined,
  from0: false,
  deleteExcluded: false,
  cvsIgnore: undefined,
  home: undefined,
  discreet: true,
};

/** The file and line that a text is from. */
interface Source {
  readonly place: ByteString;
  readonly line: number;
}

const prefixFor = (source: Source | undefined) => (source ? `${source.place}:${source.line}: ` : '');

/** Builds a list of rules, reading merge files as it meets them. */
export class RuleParser {
  rules: Rule[] = [];
  /** A `!` was met, which in a per-directory file also drops the inherited rules. */
  cleared = false;
  private depth = 0;
  private merges = 0;

  constructor(private readonly environment: RuleEnvironment) {}

  addSource({ kind, value }: RuleSource): void {
    const syntax = kind === 'filter' ? RULE_SYNTAX : oldSyntax(kind.startsWith('include'));
    if (kind.endsWith('-from')) this.addFile(value, syntax, NO_MODIFIERS);
    else this.addText(value, syntax);
  }

  addText(text: ByteString, syntax: Syntax, modifiers = NO_MODIFIERS, source?: Source): void {
    if (!syntax.splitsWords) {
      if (text !== '') this.addStatement(text, syntax, modifiers, source);
      return;
    }
    const words = wordsOf(text).reverse();
    for (let word = words.pop(); word !== undefined; word = words.pop()) {
      const isPrefix = syntax.form === 'rules' ? awaitsPattern(word) : syntax.form === 'old' && /^[-+]$/.test(word);
      this.addStatement(isPrefix ? `${word} ${words.pop() ?? ''}` : word, syntax, modifiers, source);
    }
  }

  addContent(content: Buffer, path: ByteString, syntax: Syntax, modifiers: Modifiers): void {
    const place = shownPath(path);
    for (const [index, line] of linesOf(content, this.environment.from0 && !syntax.splitsWords).entries()) {
      // Where each line must be a rule, one of blanks alone cannot be a pattern.
      const remark = syntax.form === 'rules' ? /^([#;]|[ \t]*$)/ : /^[#;]/;
      if (syntax.splitsWords || !remark.test(line)) this.addText(line, syntax, modifiers, { place, line: index + 1 });
    }
  }

  addFile(path: ByteString, syntax: Syntax, modifiers: Modifiers): void {
    if (this.depth >= MAX_MERGE_DEPTH || ++this.merges > MAX_MERGES) {
      throw new UsageError(`merge files nest more than ${MAX_MERGE_DEPTH} deep, or number over ${MAX_MERGES}: ${path}`);
    }
    const content = this.environment.readFile(path);
    if (!content) {
      const kind = syntax.include ? 'include' : 'exclude';
      const blank = strayBlankIn(path);
      const reason = `No such file or directory (2)${blank ? `; its name ${blank}` : ''}`;
      throw new SyncError(Exit.fileIo, `failed to open ${kind} file ${shownPath(path)}: ${reason}`);
    }
    this.depth++;
    this.addContent(content, path, syntax, modifiers);
    this.depth--;
  }

  private addStatement(text: ByteString, syntax: Syntax, modifiers: Modifiers, source: Source | undefined): void {
    const statement = parseStatement(text, syntax, modifiers);
    if (statement.does === 'fail') {
      const shown = source && this.environment.discreet ? '' : `: ${text.slice(0, 200)}`;
      throw new UsageError(`${prefixFor(source)}${statement.cause}${shown}`);
    }
    const { rule } = statement;
    const blank = strayBlankIn(rule.pattern);
    if (blank) {
      const shown = source && this.environment.discreet ? '' : ` "${rule.pattern.slice(0, 200)}"`;
      const advice = 'so it matches only a name that does; remove the blank, or write it as [ ] if it is meant';
      this.environment.warn?.(`${prefixFor(source)}the filter pattern${shown} ${blank}, ${advice}`);
    }
    if (statement.does === 'clear') {
      this.rules = [];
      this.cleared = true;
    } else if (statement.does === 'add-cvs-list') this.rules.push(...cvsRules(this.environment, modifiersOf(rule)));
    else if (statement.does === 'merge') {
      const path = (!rule.dirMerge && this.environment.pathOf?.(rule.pattern)) || rule.pattern;
      if (statement.excludesSelf) this.rules.push(excludeRule(splitPath(path)[1]));
      if (rule.dirMerge) this.rules.push(rule);
      else this.addFile(path, statement.syntax, modifiersOf(rule));
    } else this.rules.push(Object.assign(rule, source));
    if (this.rules.length > MAX_RULES) throw new UsageError(`there are more than ${MAX_RULES} filter rules`);
  }
}

/** Says where a text has a blank that is easy to miss. A line of nothing but blanks is meant to match nothing. */
function strayBlankIn(text: ByteString): string | undefined {
  if (!/[^ \t]/.test(text)) return undefined;
  if (endsInBlank(text)) return 'ends in a blank';
  return /^[ \t]+[^ \t#;]/.test(text) ? 'begins with a blank' : undefined;
}

/** A space, a tab, or the no-break space of a web page. */
export const endsInBlank = (text: ByteString): boolean => /([ \t]|\xc2\xa0)$/.test(text);

export function modifiersOf({ sender, receiver, absolute, perishable, xattr }: Rule): Modifiers {
  return { sender, receiver, absolute, perishable, xattr };
}

export function parseRules(sources: readonly RuleSource[], environment: RuleEnvironment): Rule[] {
  const parser = new RuleParser(environment);
  for (const source of sources) parser.addSource(source);
  return parser.rules;
}

/** The rule by which -C reads each directory's .cvsignore. */
export const CVS_DIR_MERGE = excludeRule('.cvsignore', { dirMerge: { syntax: CVS_SYNTAX, inherited: false } });

/** The patterns of -C: the standard ones, then the user's own. */
export function cvsRules(environment: RuleEnvironment, modifiers = NO_MODIFIERS): Rule[] {
  const parser = new RuleParser(environment);
  parser.addText(CVS_PATTERNS, CVS_SYNTAX, { ...modifiers, perishable: true });
  const path = environment.home && joinPath(environment.home, '.cvsignore');
  const content = path && environment.readFile(path);
  if (content) parser.addContent(content, path, CVS_SYNTAX, modifiers);
  parser.addText(environment.cvsIgnore ?? '', CVS_SYNTAX, modifiers);
  return parser.rules.map((rule) => ({ ...rule, builtIn: true }));
}
