// Our documents are JSON in ASCII, in which each character of a string stands for one byte.

import { hash } from 'node:crypto';
import * as v from 'valibot';
import { type ByteString, fromText } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { excepting } from '../../engine/core/failures.ts';
import { isRange, isVersion } from './versions.ts';

/** Format 1 is the same but for extended attributes, hard links, and versions and ranges that are not semantic. */
const FORMAT = 2;
/** That of a manifest with private files, and of the list of their sums. */
export const PRIVATE_FORMAT = 3;
export const MAX_DOCUMENT_BYTES = 256 * 1024 * 1024;

/** Something is not as it must be, and nothing has been changed. */
export class PackageError extends SyncError {
  override readonly name = 'PackageError';

  constructor(message: ByteString) {
    super(Exit.fileSelection, message);
  }
}

export const isName = (text: string): boolean => /^[A-Za-z0-9][\w.+-]{0,99}$/.test(text);

const textThat = (holds: (text: string) => boolean, fault: string) =>
  v.pipe(
    v.string(),
    v.check(holds, ({ input }) => `"${input.slice(0, 200)}" ${fault}`),
  );

export const Text = textThat((text) => !/[\u0100-\uffff]/.test(text), 'is not a string of bytes');
export const Name = textThat(isName, 'is not a name');
export const Version = textThat(isVersion, 'is not a version');
export const Sum = textThat((text) => /^[0-9a-f]{64}$/.test(text), 'is not a SHA-256');
export const Count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));

export const Requirement = v.object({ name: Name, range: textThat(isRange, 'is not a range of versions') });
export type Requirement = v.InferOutput<typeof Requirement>;

/** Names an object. */
export const Pointer = v.object({ sha256: Sum, size: Count });
export type Pointer = v.InferOutput<typeof Pointer>;

export const sha256Of = (bytes: Buffer): string => hash('sha256', bytes);
export const pointerTo = (bytes: Buffer): Pointer => ({ sha256: sha256Of(bytes), size: bytes.length });

export function encode(value: unknown): Buffer {
  return Buffer.from(
    JSON.stringify(value).replace(/[\x7f-\xff]/g, (byte) => `\\u00${byte.charCodeAt(0).toString(16)}`),
  );
}

/** In today's format, whatever format the `fields` were read from. */
export const encodeDocument = (fields: object, format = FORMAT): Buffer =>
  encode(Object.assign({ format }, fields, { format }));

export function decode<Schema extends v.GenericSchema>(
  bytes: Buffer,
  schema: Schema,
  title: ByteString,
  latest = FORMAT,
): v.InferOutput<Schema> {
  const value: { format?: unknown } | null | undefined = excepting(SyntaxError, () =>
    JSON.parse(bytes.toString('latin1')),
  );
  if (value === undefined) throw new PackageError(`${title} is not JSON`);
  if (![1, FORMAT, latest].some((format) => format === value?.format)) {
    const format = Number(value?.format);
    const advice = format > latest ? '; it needs a newer kitepup on this machine' : '';
    throw new PackageError(`${title} has format ${format}, and this release reads only 1 to ${latest}${advice}`);
  }
  const [issue] = v.safeParse(schema, value, { abortEarly: true }).issues ?? [];
  if (issue) throw new PackageError(`${title}: ${v.getDotPath(issue) ?? 'its top'}: ${fromText(issue.message)}`);
  // Not the parser's copy: a hash chain depends on the order of the keys.
  return value;
}
