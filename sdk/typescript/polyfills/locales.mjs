/**
 * Which of the locales that FormatJS has data for is the right one for a tag, if any is.
 * @param {string} tag
 * @param {string[]} known
 * @returns {string | undefined}
 */
export function dataFor(tag, known) {
  const given = new Intl.Locale(tag);
  const { language, script, region } = given.maximize();
  const usualScript = new Intl.Locale(language).maximize().script;
  const [first, last] = script === usualScript ? [`${language}-${given.region}`, language] : [];
  return [first, `${language}-${script}-${region}`, last, `${language}-${script}`, language].find((it) => it && known.includes(it));
}
