import type { ByteString } from '../../engine/core/bytes.ts';
import { PackageError } from '../formats/document.ts';
import { MARKER, type Snippet } from '../formats/manifest.ts';

/** A snippet, and the package that it is from. */
export type Fragment = Snippet & { readonly owner: string };

/** Fragments are in order of their names, then of their packages. */
const rankOf = (id: string) => id.split('/').reverse().join('\0');

interface Part {
  readonly id?: string;
  text: ByteString;
}

/** Makes a shared file hold exactly these fragments. One that is there stays where it is, and no other line changes. */
export function mergeFragments(content: ByteString, fragments: readonly Fragment[], path: ByteString): ByteString {
  const pending = new Map(
    fragments.map(({ owner, name, comment, text }) => {
      const id = `${owner}/${name}`;
      return [id, `${comment} BEGIN kitepup ${id}\n${text}${comment} END kitepup ${id}\n`];
    }),
  );
  const parts = partsOf(content, path).flatMap((part): Part[] => {
    if (part.id === undefined) return [part];
    const text = pending.get(part.id);
    pending.delete(part.id);
    return text === undefined ? [] : [{ id: part.id, text }];
  });
  for (const [id, text] of pending) {
    const later = parts.findIndex((part) => part.id !== undefined && rankOf(part.id) > rankOf(id));
    const last = parts.at(-1);
    if (later < 0 && last && !last.text.endsWith('\n')) last.text += '\n';
    parts.splice(later < 0 ? parts.length : later, 0, { id, text });
  }
  return parts.map(({ text }) => text).join('');
}

/** Whether the fragment's markers are there, with other text between them. */
export const isEditedIn = (content: ByteString, fragment: Fragment): boolean =>
  content.includes(` BEGIN kitepup ${fragment.owner}/${fragment.name}`) &&
  !content.includes(mergeFragments('', [fragment], ''));

/** A marker without its partner is refused: the lines after it may be anyone's. */
function partsOf(content: ByteString, path: ByteString): Part[] {
  const parts: Part[] = [];
  let open: { id: string; line: number } | undefined;
  const unpaired = (line: number) =>
    new PackageError(`${path}: line ${line}: this kitepup marker has lost its partner`);
  for (const [index, text] of (content.match(/[^\n]*\n|[^\n]+/g) ?? []).entries()) {
    const [, edge, id = ''] = MARKER.exec(text) ?? [];
    if (edge === 'BEGIN' && !open) open = { id, line: index + 1 };
    else if (edge === 'END' && id === open?.id) {
      parts.push({ id, text: '' });
      open = undefined;
    } else if (edge) throw unpaired(open?.line ?? index + 1);
    else if (!open) parts.push({ text });
  }
  if (open) throw unpaired(open.line);
  return parts;
}
