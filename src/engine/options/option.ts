import type { ByteString } from '../core/bytes.ts';
import type { Side } from '../core/events.ts';
import type { FastPath, Options, Settings } from './settings.ts';

export type Environment = Readonly<Partial<Record<string, ByteString>>>;

/** What reading options depends on, besides the words. */
export interface ParseContext {
  readonly env: Environment;
  readonly umask: number;
}

/** Every fast path, except those that are false here, or whose test fails. */
export type Allowance = { readonly [Path in FastPath]?: false | ((settings: Settings) => boolean) };
export type Allowances = { readonly [Key in keyof Settings]?: Allowance };
export const ALL: Allowance = {};

/** One row of an option table. */
export interface Option<Target = Options> {
  /** The long name, then any older spellings. A one-letter name is the short form. */
  readonly names: readonly string[];
  /** What its value is called, if it takes one. */
  readonly value?: string;
  /** Lets a long option go without its value, which is then this. A value must then follow an `=`. */
  readonly bare?: ByteString;
  /** Options that only programs pass have none. */
  readonly help?: string;
  set(target: Target, value: ByteString, parseContext: ParseContext): void;
  /** Gives it a `--no-` form. */
  unset?(target: Target): void;
  /** What a server of that side must be told: `true` or a count for the option itself, a value, or other words. */
  forward?(settings: Settings, server: Side): boolean | number | ByteString | readonly Word[] | undefined;
  /** The fast paths that stay right when the row's setting is changed. Without this, a change turns them all off. */
  readonly allows?: Allowances;
}

/** An option for a server. A `separate` value is a word of its own, so that the remote shell expands a `~` in it. */
export interface Word {
  readonly option: string;
  readonly value?: ByteString | number;
  readonly separate?: boolean;
}

export interface Section<Target = Options> {
  readonly title: string;
  readonly options: readonly Option<Target>[];
}

/** Spells a row's head as `long l other=VALUE`. */
export function named(spelling: string, help?: string): Pick<Option, 'names' | 'value' | 'help'> {
  const [names = '', value] = spelling.split(/=(.*)/);
  return { names: names.split(' '), value, help };
}

/** For the table of another program: an option that makes the changes which `read` gives. */
export function row<Target extends object>(
  spelling: string,
  help: string | undefined,
  read: (value: ByteString, target: Target) => NoInfer<Partial<Target>> | number,
): Option<Target> {
  return { ...named(spelling, help), set: (target, value) => void Object.assign(target, read(value, target)) };
}

export const verbatim = (value: ByteString): ByteString => value;
