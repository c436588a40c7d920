import { createContext } from 'preact';
import { useEffect, useState } from 'preact/hooks';

const CHOICE = 'freshet-theme';
const system = matchMedia('(prefers-color-scheme: dark)');

/** Charts paint their colours, so they must be told when those change. */
export const Theme = createContext('light');

/** The system's theme until the user picks the other. */
export function useTheme(): [theme: string, toggle: () => void] {
  const ofSystem = (): string => (system.matches ? 'dark' : 'light');
  const present = (): string => localStorage.getItem(CHOICE) ?? ofSystem();
  const [theme, setTheme] = useState(present);
  useEffect(() => system.addEventListener('change', () => setTheme(present())), []);
  document.documentElement.dataset.theme = theme;
  const toggle = (): void => {
    const other = theme === 'dark' ? 'light' : 'dark';
    if (other === ofSystem()) localStorage.removeItem(CHOICE);
    else localStorage.setItem(CHOICE, other);
    setTheme(other);
  };
  return [theme, toggle];
}

export function colourOf(name: string): string {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
}

/** The name of the colour of a chart's nth series. */
export const seriesColour = (at: number): string => `series-${at % 6}`;
