// Our documents are JSON in ASCII, in which each character of a string stands for one byte.
import { createHash } from 'node:crypto';
import semver from 'semver';
import * as v from 'valibot';
import { type ByteString, fromText } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';

export const FORMAT = 1;
export const MAX_DOCUMENT_BYTES = 256 * 1024 * 1024;

/** Something is not as it must be, and nothing has been changed. */
export class PackageError extends SyncError {
  override readonly name = 'PackageError';

  constructor(message: ByteString) {
    super(Exit.fileSelection, message);
  }
}

export const isName = (text: string): boolean => /^[A-Za-z0-9][\w.+-]{0,99}$/.test(text);
export const isVersion = (text: string): boolean => semver.valid(text) === text;
export const isRange = (text: string): boolean => text.length <= 256 && semver.validRange(text) !== null;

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

export const sha256Of = (bytes: Buffer): string => createHash('sha256').update(bytes).digest('hex');
export const pointerTo = (bytes: Buffer): Pointer => ({ sha256: sha256Of(bytes), size: bytes.length });

export function encode(value: unknown): Buffer {
  return Buffer.from(
    JSON.stringify(value).replace(/[\x7f-\xff]/g, (byte) => `\\u00${byte.charCodeAt(0).toString(16)}`),
  );
}

export function decode<Schema extends v.GenericSchema>(
  bytes: Buffer,
  schema: Schema,
  title: ByteString,
): v.InferOutput<Schema> {
  let value: { format?: unknown } | null;
  try {
    value = JSON.parse(bytes.toString('latin1'));
  } catch {
    throw new PackageError(`${title} is not JSON`);
  }
  if (value?.format !== FORMAT)
    throw new PackageError(`${title} has format ${Number(value?.format)}, and this release reads only ${FORMAT}`);
  const [issue] = v.safeParse(schema, value, { abortEarly: true }).issues ?? [];
  if (issue) throw new PackageError(`${title}: ${v.getDotPath(issue) ?? 'its top'}: ${fromText(issue.message)}`);
  // Not the parser's copy: a hash chain depends on the order of the keys.
  return value;
}
