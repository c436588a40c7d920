import { useEffect, useState } from 'preact/hooks';

/** The address of a view, and of one thing in it: `#/outputs/scores`. */
export function linkTo(view: string, subject?: string): string {
  return `#/${view}${subject === undefined ? '' : `/${encodeURIComponent(subject)}`}`;
}

export function useRoute(): { view?: string; subject?: string } {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const follow = (): void => setHash(location.hash);
    addEventListener('hashchange', follow);
    follow();
    return () => removeEventListener('hashchange', follow);
  }, []);
  const [, view, subject] = hash.split('/');
  try {
    return { view, subject: subject && decodeURIComponent(subject) };
  } catch {
    return { view };
  }
}
