import type { ByteString } from '../../engine/core/bytes.ts';
import { keyOf } from '../../engine/core/config-lines.ts';
import { bare, boolean, type Reading } from '../../engine/core/config-values.ts';
import { didYouMean } from '../../engine/core/distance.ts';
import { MAX_PATH } from '../../engine/core/path.ts';
import {
  ACTS,
  type Act,
  isAccount,
  isTargetName,
  MAX_DETAIL_BYTES,
  type ManifestItem,
  type TreeRule,
} from '../manifest.ts';
import { freeText, readPairs } from '../values.ts';

export const RULE_SUFFIX = '.rule';
const KEYS = ['name', 'act', 'dev', 'md5', 'after', 'tree', 'mode', 'owner', 'group', 'check', 'run'];

/** A value, and the file and line that it is on. */
export interface CitedValue {
  readonly value: ByteString;
  readonly place: ByteString;
}

export type UpgradeRule = Exclude<ReturnType<typeof parseRule>, ByteString[]>;

/** What one rule and its upgrade file or tree come to: items, or errors. */
export interface RuleResult {
  readonly source: ByteString;
  readonly items: readonly ManifestItem[];
  readonly errors: readonly ByteString[];
  readonly warning?: ByteString | undefined;
  readonly after: readonly CitedValue[];
  readonly check?: ByteString | undefined;
  readonly run?: ByteString | undefined;
  readonly tree?: TreeRule;
}

const pairsIn = (content: Buffer) => readPairs(content, (key) => KEYS.includes(key));
const tidy = (name: ByteString) => name.replace(/\/(\.?\/)+/g, '/').replace(/\/\.?$/, '');
const isPath = (name: ByteString) => isTargetName(tidy(name)) && !name.includes('\0');

function refuse(message: ByteString): never {
  throw new Error(message);
}

/** Even a rule with a mistake keeps its directory from being taken for a module. */
export function declaresTree(content: Buffer): boolean {
  return pairsIn(content).some(
    (line) => line.kind === 'pair' && keyOf(line.name) === 'tree' && !/^(no|false|0)$/i.test(bare(line.value)),
  );
}

/** Gives the rule, or everything that is wrong with it. */
export function parseRule(content: Buffer, path: ByteString) {
  const errors: ByteString[] = [];
  const given = new Map<string, CitedValue>();
  const after: CitedValue[] = [];
  for (const line of pairsIn(content)) {
    const place = `${path}:${line.line}`;
    const key = line.kind === 'pair' ? keyOf(line.name) : '';
    if (line.kind !== 'pair') errors.push(`${place}: expected KEY = VALUE`);
    else if (!KEYS.includes(key)) errors.push(`${place}: unknown key "${line.name}"${suggestion(key)}`);
    else if (key === 'after') after.push({ value: line.value, place });
    else if (given.has(key)) errors.push(`${place}: ${key} is given twice`);
    else given.set(key, { value: line.value, place });
  }

  function read<Value>(key: string, reading: Reading<Value>): Value | undefined {
    const cited = given.get(key);
    try {
      return cited && reading(cited.value);
    } catch (error) {
      errors.push(`${cited?.place}: ${key === 'act' ? '' : `${key} `}${(error as Error).message}`);
      return undefined;
    }
  }
  const isTree = read('tree', boolean) ?? false;
  const name = read('name', (text) => readName(freeText(text), isTree));
  const rule = {
    isTree,
    dev: read('dev', (text) => readDevice(bare(text))) ?? '',
    act: read('act', (text) => readAct(bare(text), isTree)) ?? 'create',
    md5: read('md5', (text) => ({ value: readMd5(bare(text), isTree), place: given.get('md5')?.place ?? '' })),
    after,
    /** The permission bits. */
    mode: read('mode', (text) => readMode(freeText(bare(text)))),
    owner: read('owner', (text) => readAccount(freeText(bare(text)))),
    group: read('group', (text) => readAccount(freeText(bare(text)))),
    check: read('check', readCommand),
    run: read('run', readCommand),
  };
  if (!given.has('name')) errors.push(`${path}:1: the rule has no name; add "name = /PATH/ON/THE/CLIENT"`);
  if (name === undefined || errors.length > 0)
    return errors.map((error) => error.replaceAll('\0', '?').slice(0, MAX_DETAIL_BYTES));
  // After `/.`, the client's symlink there stays. A tree at the top of its volume is left with an empty name.
  const followsLink = name.endsWith('/.');
  return { ...rule, name: tidy(name), isDirectory: followsLink || name.endsWith('/'), followsLink };
}

function readName(name: ByteString, isTree: boolean): ByteString {
  const isTop = isTree && name !== '' && tidy(name) === '';
  return isTop || isPath(name) ? name : refuse(`"${name}" is not an absolute path below /, free of ".."`);
}

function readDevice(dev: ByteString): ByteString {
  return dev === '' || isPath(dev) ? tidy(dev) : refuse(`"${dev}" is not the path of a device`);
}

function readAct(word: ByteString, isTree: boolean): Act {
  const act = ACTS.find((each) => each === word.toLowerCase());
  if (act === 'update' && isTree) refuse('a tree cannot have "act = update"');
  return act ?? refuse(`unknown act "${word}"; it can be ${ACTS.join(', ')}`);
}

function readMd5(sum: ByteString, isTree: boolean): ByteString {
  if (isTree) refuse('is for a file, not a tree');
  return /^[0-9a-f]{32}$/i.test(sum) ? sum.toLowerCase() : refuse(`"${sum}" is not 32 hexadecimal digits`);
}

function readMode(digits: ByteString): number {
  const isOctal = /^0?[0-7]{3,4}$/.test(digits);
  return isOctal ? Number.parseInt(digits, 8) : refuse(`"${digits}" is not three or four octal digits, such as 640`);
}

function readAccount(account: ByteString): ByteString {
  const hint = account.includes(':') ? '; give "owner" and "group" a line each' : '';
  return isAccount(account) ? account : refuse(`"${account}" is not a name or a number${hint}`);
}

/** A comment in it is left to the shell. */
function readCommand(command: ByteString): ByteString {
  if (command.length > MAX_PATH || command.includes('\0')) refuse(`must be text of at most ${MAX_PATH} bytes`);
  return /^[^#]/.test(command) ? command : refuse('has no command');
}

const suggestion = (word: string): string => didYouMean(word, KEYS) || `; the keys are ${KEYS.join(', ')}`;
