import type { ByteString } from '../../engine/core/bytes.ts';
import { keyOf, readConfigLines } from '../../engine/core/config-lines.ts';
import { bare } from '../../engine/core/config-values.ts';
import { nearest } from '../../engine/core/distance.ts';
import { ACTS, type Act, isTargetName } from '../manifest.ts';

export const RULE_SUFFIX = '.rule';
const KEYS = ['name', 'act', 'dev', 'md5', 'after'];

/** A value, and the file and line that it is on. */
export interface CitedValue {
  readonly value: ByteString;
  readonly place: ByteString;
}

export interface UpgradeRule {
  readonly name: ByteString;
  readonly isDirectory: boolean;
  readonly act: Act;
  readonly dev: ByteString;
  readonly md5: CitedValue | undefined;
  readonly after: readonly CitedValue[];
}

/** Gives the rule, or everything that is wrong with it. */
export function parseRule(content: Buffer, path: ByteString): UpgradeRule | ByteString[] {
  const errors: ByteString[] = [];
  const given = new Map<string, CitedValue>();
  const after: CitedValue[] = [];
  for (const line of readConfigLines(content)) {
    const place = `${path}:${line.line}`;
    const key = line.kind === 'pair' ? keyOf(line.name) : '';
    if (line.kind !== 'pair') errors.push(`${place}: expected KEY = VALUE`);
    else if (!KEYS.includes(key)) errors.push(`${place}: unknown key "${line.name}"${suggestion(key, KEYS)}`);
    else if (key === 'after') after.push({ value: line.value, place });
    else if (given.has(key)) errors.push(`${place}: ${key} is given twice`);
    else given.set(key, { value: key === 'name' ? line.value : bare(line.value), place });
  }

  const check = (key: string, isValid: (value: ByteString) => boolean, complaint: (value: ByteString) => string) => {
    const cited = given.get(key);
    if (cited && !isValid(cited.value)) errors.push(`${cited.place}: ${complaint(cited.value)}`);
    return cited;
  };
  const tidy = (name: ByteString) => name.replace(/\/(\.?\/)+/g, '/').replace(/\/$/, '');
  const isPath = (name: ByteString) => isTargetName(tidy(name)) && !name.includes('\0');
  const actOf = (value = 'create') => ACTS.find((act) => act === value.toLowerCase());
  const name = check('name', isPath, (value) => `name "${value}" is not an absolute path below /, free of ".."`);
  const dev = check(
    'dev',
    (value) => value === '' || isPath(value),
    (value) => `dev "${value}" is not the path of a device`,
  );
  const act = check(
    'act',
    (value) => actOf(value) !== undefined,
    (value) => `unknown act "${value}"; it can be ${ACTS.join(', ')}`,
  );
  const md5 = check(
    'md5',
    (value) => /^[0-9a-f]{32}$/i.test(value),
    (value) => `md5 "${value}" is not 32 hexadecimal digits`,
  );
  if (!name) errors.push(`${path}:1: the rule has no name`);
  if (!name || errors.length > 0) return errors.map((error) => error.replaceAll('\0', '?').slice(0, 1000));
  return {
    name: tidy(name.value),
    isDirectory: name.value.endsWith('/'),
    act: actOf(act?.value) ?? 'create',
    dev: tidy(dev?.value ?? ''),
    md5,
    after,
  };
}

function suggestion(word: string, known: readonly string[]): string {
  const likely = nearest(word, known);
  return likely ? ` (did you mean ${likely}?)` : '';
}
