import { readFile } from "node:fs/promises";
import { draftMode } from "next/headers";

export const revalidate = 60;
export const generateStaticParams = () => [];

export default async function Article({ params }) {
  const id = Number((await params).id);
  const text = await readFile(`${process.env.SITE_FOLDER}/article-${id}.txt`, "utf8");
  return <main>{(await draftMode()).isEnabled && <aside>draft-mode-is-on</aside>}<p>{text}</p></main>;
}
