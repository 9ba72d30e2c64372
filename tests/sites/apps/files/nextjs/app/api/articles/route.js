import { writeFile } from "node:fs/promises";
import { revalidatePath } from "next/cache";

export async function POST(request) {
  const { id, text } = await request.json();
  await writeFile(`${process.env.SITE_FOLDER}/article-${Number(id)}.txt`, text);
  revalidatePath(`/articles/${id}`);
  return Response.json({ saved: true });
}
