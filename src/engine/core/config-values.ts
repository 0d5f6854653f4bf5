import type { ByteString } from './bytes.ts';

/** Reads a value of a configuration file, and throws if it cannot. */
export type Reading<Value> = (text: ByteString) => Value;

export function expected(what: string, text: ByteString): never {
  throw new Error(`"${text}" is not ${what}`);
}

/** Free text keeps its `#`; in any other value one starts a comment. */
export const bare: Reading<ByteString> = (text) =>
  text.replace(/(^|[ \t])[#;].*/s, '').replace(/(?<![ \t])[ \t]+$/, '');

export const boolean: Reading<boolean> = (text) => {
  if (/^(yes|true|1)$/i.test(bare(text))) return true;
  return /^(no|false|0)$/i.test(bare(text)) ? false : expected('yes or no', text);
};

export const integer: Reading<number> = (text) =>
  /^[-+]?\d{1,9}$/.test(bare(text)) ? Number(bare(text)) : expected('a number', text);

/** A list that starts with a comma is split only at commas, so that its items can hold spaces. */
export const list: Reading<ByteString[]> = (text) =>
  bare(text)
    .split(text.startsWith(',') ? /[ \t]*,[ \t]*/ : /[ \t,]+/)
    .filter((item) => item !== '');
