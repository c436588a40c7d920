import { existsSync, readdirSync } from 'node:fs';
import { posix } from 'node:path';
import { describe, expect, test } from 'vitest';
import { project } from '../support/command.js';
import { FLAGS, flagsIn } from './commands.js';
import { PAGES } from './pages.js';

const pageAt = (path) => PAGES.find((page) => page.path === path);
const captures = (text, pattern) => [...text.matchAll(pattern)].map((match) => match[1]);
const linksOf = ({ prose }) => captures(prose, /\]\((?!https?:)([^)]+)\)/g);

/** As GitHub makes them. */
const anchorOf = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\p{L}\d -]/gu, '')
    .replaceAll(' ', '-');

describe.each(PAGES)('$path', (page) => {
  test('links lead to files and headings', () => {
    const broken = linksOf(page).filter((link) => {
      const [file, anchor] = link.split('#');
      const path = file ? posix.join(posix.dirname(page.path), file) : page.path;
      if (!anchor) return !existsSync(project(path));
      return !captures(pageAt(path)?.prose ?? '', /^#+ (.+)$/gm).some((text) => anchorOf(text) === anchor);
    });
    expect(broken).toEqual([]);
  });

  test('the files of this project that it names exist', () => {
    const named = captures(page.prose, /`((?:src|tests|scripts|examples|topologies|bench)\/[\w./-]*)`/g);
    expect(named.filter((path) => path !== 'bench/data/' && !existsSync(project(path)))).toEqual([]);
  });

  test("it never fetches the package by its name, which on npm is someone else's", () => {
    expect(page.text).not.toMatch(/\b(npx|bunx|dlx|exec|install|add|npm i)( -\S+)* freshet\b/);
  });
});

test('the README lists every page', () => {
  const contents = linksOf({ prose: pageAt('README.md').prose.split('## Docs')[1] });
  expect(contents.sort()).toEqual(
    PAGES.slice(1)
      .map(({ path }) => path)
      .sort(),
  );
});

test('the architecture page lists the folders of src/', () => {
  const table = /^\| Folder[^]*?\n\n/m.exec(pageAt('docs/architecture.md').prose)[0];
  const listed = captures(table, /^\|([^|]+)/gm).flatMap((cell) => captures(cell, /`(.+?)`/g));
  expect(listed.sort()).toEqual(readdirSync(project('src')).sort());
});

test("the command's page has every command, each with its flags and no others", () => {
  const { prose } = pageAt('docs/command.md');
  const sections = prose.split(/^## /m).slice(1);
  for (const name of FLAGS.keys()) expect(prose).toContain(`\`${name}`);
  for (const word of new Set([...FLAGS.keys()].map((name) => name.split(' ')[0]))) {
    const section = sections.find((text) => text.split('\n')[0].split(' and ').includes(word));
    const together = section.split('\n')[0].split(' and ');
    const flags = [...FLAGS].flatMap(([name, own]) => (together.includes(name.split(' ')[0]) ? own : []));
    expect(new Set(flagsIn(section)), word).toEqual(new Set(flags));
  }
});
