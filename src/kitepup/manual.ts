import { type Manual, seeAlso } from '../cli/manual.ts';
import { COMMANDS, KITEPUP_OPTIONS } from './options.ts';

export const MANUAL: Manual = {
  name: 'kitepup',
  summary: 'signed packages from a gold server, with an audit trail',
  usages: Object.entries(COMMANDS).map(([name, [usage, , help]]) => [`${name} ${usage}`, help]),
  notes: [seeAlso('kitepup')],
  sections: KITEPUP_OPTIONS,
  commands: Object.keys(COMMANDS),
  more: {},
};
