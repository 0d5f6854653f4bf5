import { shellQuote } from '../engine/core/text.ts';
import type { Manual } from './manual.ts';

function spellingsOf({ sections }: Manual): { word: string; help: string; takesValue: boolean }[] {
  const all = sections.flatMap(({ options }) =>
    options.flatMap(({ names, help, value, bare }) =>
      (help ? names : []).map((name) => ({
        word: name.length > 1 ? `--${name}` : `-${name}`,
        help: help ?? '',
        takesValue: value !== undefined && bare === undefined,
      })),
    ),
  );
  return all.filter(({ word }, index) => all.findIndex((other) => other.word === word) === index);
}

/** Where it offers nothing, bash completes a file name. */
export function bashCompletion(program: Manual): string {
  const { name, commands = [] } = program;
  const options = spellingsOf(program).map(({ word }) => word);
  return `_${name}() {
  local word=\${COMP_WORDS[COMP_CWORD]}
  case $COMP_CWORD:$word in
    *:-*) mapfile -t COMPREPLY < <(compgen -W ${shellQuote(options.join(' '))} -- "$word") ;;
    1:*) mapfile -t COMPREPLY < <(compgen -W ${shellQuote(commands.join(' '))} -- "$word") ;;
  esac
}
complete -o default -F _${name} ${name}
`;
}

export function zshCompletion(program: Manual): string {
  const options = spellingsOf(program).map(({ word, help, takesValue }) => {
    const joint = word.length > 2 ? '=' : '+';
    return `*${word}${takesValue ? joint : ''}[${help.replace(/[[\]:\\]/g, '\\$&')}]${takesValue ? ':value:_files' : ''}`;
  });
  const words = [
    ...options,
    ...(program.commands ? [`1:command:(${program.commands.join(' ')})`] : []),
    '*:file:_files',
  ];
  return `#compdef ${program.name}\n_arguments -s \\\n  ${words.map(shellQuote).join(' \\\n  ')}\n`;
}
