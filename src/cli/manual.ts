import type { Section } from '../engine/options/option.ts';

export type Terms = readonly (readonly [term: string, text: string | undefined])[];

/** What the manual page and the completions say of a program. */
export interface Manual {
  readonly name: string;
  readonly summary: string;
  readonly usages: Terms;
  readonly notes: readonly string[];
  readonly sections: readonly Section<never>[];
  /** What its first word may be. */
  readonly commands?: readonly string[];
  /** Further parts of its page, by their titles. */
  readonly more: Readonly<Record<string, Terms>>;
}

export const seeAlso = (page: string) => `docs/${page}.md in the kitesync package is its manual.`;
