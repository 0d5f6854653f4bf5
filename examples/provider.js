// A file system of your own. Usage: kitesync -r --source-fs='module:provider.js?hello' / DESTINATION
import { memoryStorage } from 'kitesync';

export default function provider(greeting) {
  const storage = memoryStorage();
  const content = Buffer.from(`${greeting}\n`);
  const file = storage.openRoot().createFile('greeting.txt', 0o644);
  file.write(content, 0, content.length, 0);
  file.close();
  return storage;
}
