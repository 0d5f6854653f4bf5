import type { Section } from '../engine/options/option.ts';

export type Terms = readonly (readonly [term: string, text: string | undefined])[];

/** What `--help`, the manual page and the completions say of a program. */
export interface Manual {
  readonly name: string;
  readonly summary: string;
  /** What may follow the name, and what that does. */
  readonly usages: Terms;
  /** Paragraphs. */
  readonly description: readonly string[];
  /** Whole command lines, and what each does. `--help` opens with the first four. */
  readonly examples: Terms;
  readonly sections: readonly Section<never>[];
  /** What its first word may be. */
  readonly commands?: readonly string[];
  /** Further lists, by their titles. */
  readonly more?: Readonly<Record<string, Terms>>;
  readonly exitCodes: Terms;
  readonly files: Terms;
  /** Pages of the package's docs, such as `guides/mirror.md`. */
  readonly pages: readonly string[];
}
