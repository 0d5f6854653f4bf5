// A file's security descriptor, in its self-relative form: its owner, its group and its ACL.
import { windowsCalls } from './kernel.ts';

const Information = { owners: 3, acl: 4 } as const;
const Control = { keepsInherited: 0x100, isInherited: 0x400, isProtected: 0x1000 } as const;
/** The offsets of a descriptor's fields. */
const At = { control: 2, owner: 4, group: 8, systemAcl: 12 } as const;
/** Its head, two identifiers, and the longest list that there can be. */
const DESCRIPTOR_BYTES = 20 + 2 * 68 + 64 * 1024;
const READ_AND_WRITE = 0xc000_0000;
const SHARED_WITH_ALL = 7;
const CREATE_NEW = 1;
const Attribute = { readOnly: 1, normal: 0x80 } as const;
const NO_HANDLE = -1;

const loadCalls = windowsCalls((kernel, ffi) => {
  const security = ffi.load('advapi32.dll');
  const attributes = ffi.struct({ length: 'uint', descriptor: 'void *', isInherited: 'int' });
  const createTypes = ['str16', 'uint', 'uint', ffi.pointer(attributes), 'uint', 'uint', 'void *'];
  return {
    attributesLength: ffi.sizeof(attributes),
    answer: Buffer.alloc(DESCRIPTOR_BYTES),
    get: security.func('int __stdcall GetFileSecurityW(str16, uint, void *, uint, void *)'),
    set: security.func('int __stdcall SetFileSecurityW(str16, uint, void *)'),
    lengthOf: security.func('uint __stdcall GetSecurityDescriptorLength(void *)'),
    create: kernel.func('__stdcall', 'CreateFileW', 'intptr_t', createTypes),
    descriptorFor: ffi.load(null).func('int uv_open_osfhandle(intptr_t)'),
  };
});

/** Windows' number for a failure; 0 where there is no FFI to ask with. */
export interface Failure {
  readonly error: number;
}

export function readDescriptor(path: string): Buffer | Failure {
  const calls = loadCalls();
  if (!calls) return { error: 0 };
  const { answer } = calls;
  if (!calls.get(path, Information.owners | Information.acl, answer, answer.length, Buffer.alloc(4)))
    return { error: calls.lastError() };
  return Buffer.from(answer.subarray(0, calls.lengthOf(answer)));
}

/** Creates a file that has the descriptor's ACL from its first moment, and opens it to read and write. */
export function createWithDescriptor(path: string, descriptor: Buffer, isReadOnly: boolean): number | Failure {
  const calls = loadCalls();
  if (!calls) return { error: 0 };
  const control = descriptor.readUInt16LE(At.control);
  const withControl = (flag: number) => {
    const copy = Buffer.from(descriptor);
    copy.writeUInt16LE(control | flag, At.control);
    return copy;
  };
  // Windows would add the directory's entries to a list that is not protected, and refuse another's name as the owner.
  const atBirth = withControl(Control.isProtected).fill(0, At.owner, At.systemAcl);
  const attributes = { length: calls.attributesLength, descriptor: atBirth, isInherited: 0 };
  const flags = isReadOnly ? Attribute.readOnly : Attribute.normal;
  const handle = calls.create(path, READ_AND_WRITE, SHARED_WITH_ALL, attributes, CREATE_NEW, flags, null);
  if (handle === NO_HANDLE) return { error: calls.lastError() };
  // Neither can widen the ACL, and either may be denied: it then stays protected, or the file stays ours.
  calls.set(path, Information.acl, withControl(control & Control.isInherited ? Control.keepsInherited : 0));
  calls.set(path, Information.owners, descriptor);
  return calls.descriptorFor(handle);
}
