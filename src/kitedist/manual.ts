import { type Manual, seeAlso } from '../cli/manual.ts';
import { DIST_OPTIONS } from './dist-options.ts';
import { KITEDIST_OPTIONS } from './options.ts';

export const MANUAL: Manual = {
  name: 'kitedist',
  summary: 'push files to many hosts from a Distfile',
  usages: [
    ['[OPTION]... [LABEL or SOURCE]...', 'run the Distfile, or those entries'],
    ['[OPTION]... -c NAME... [LOGIN@]HOST[:DEST]', 'push without one'],
  ],
  notes: [seeAlso('kitedist')],
  sections: [KITEDIST_OPTIONS],
  more: { 'FOR -o, AND AFTER install': Object.entries(DIST_OPTIONS).map(([name, [, help]]) => [name, help]) },
};
