import { createPrivateKey, createPublicKey, generateKeyPairSync, type KeyObject, sign } from 'node:crypto';
import { Key, type Metadata, type Root, Signature, type Snapshot, type Targets, type Timestamp } from '@tufjs/models';
import { tolerating } from '../../engine/storage/error.ts';
import { readWhole } from '../../engine/storage/read-whole.ts';
import type { Directory } from '../../engine/storage/storage.ts';
import { writeWhole } from '../../engine/storage/write-whole.ts';
import { PackageError, sha256Of } from '../formats/document.ts';
import { MAX_METADATA_BYTES } from '../trust.ts';

export const ROLES = ['root', 'targets', 'snapshot', 'timestamp'] as const;
export type Role = (typeof ROLES)[number];
export type AnyMetadata = Metadata<Root | Targets | Snapshot | Timestamp>;

const ANCHOR = 'root.json';
const fileOf = (role: Role, id: string) => `${role}-${id.slice(0, 16)}.pem`;

function publicPart(secret: KeyObject): Key {
  const keyVal = {
    public: Buffer.from(createPublicKey(secret).export({ format: 'jwk' }).x ?? '', 'base64url').toString('hex'),
  };
  const keyID = sha256Of(Buffer.from(JSON.stringify({ keytype: 'ed25519', keyval: keyVal, scheme: 'ed25519' })));
  return new Key({ keyID, keyType: 'ed25519', scheme: 'ed25519', keyVal });
}

/** The directory of private keys, and of the trust anchor. A key is read only when it must sign. */
export class Keyring {
  constructor(readonly directory: Directory) {}

  readAnchor(): Buffer | undefined {
    return tolerating(() => readWhole(this.directory.openFile(ANCHOR), MAX_METADATA_BYTES), 'ENOENT');
  }

  writeAnchor(bytes: Buffer): void {
    writeWhole(this.directory, ANCHOR, bytes, { mode: 0o644, sync: true });
  }

  generate(role: Role): Key {
    const { privateKey } = generateKeyPairSync('ed25519');
    const key = publicPart(privateKey);
    const pem = Buffer.from(privateKey.export({ type: 'pkcs8', format: 'pem' }));
    writeWhole(this.directory, fileOf(role, key.keyID), pem, { sync: true });
    return key;
  }

  sign(metadata: AnyMetadata, role: Role, keyID: string): void {
    const name = fileOf(role, keyID);
    let secret: KeyObject | undefined;
    try {
      secret = createPrivateKey(readWhole(this.directory.openFile(name), MAX_METADATA_BYTES));
    } catch {
      secret = undefined;
    }
    if (!secret || publicPart(secret).keyID !== keyID) {
      throw new PackageError(
        `this needs the repository's ${role} key, and ${this.directory.path}/${name} is missing or is not it`,
      );
    }
    metadata.sign((data) => new Signature({ keyID, sig: sign(null, data, secret).toString('hex') }));
  }
}
