import Link from "next/link";

export default function Home() {
  return [0, 1, 2].map((id) => <p key={id}><Link href={`/articles/${id}`}>{`Article ${id}`}</Link></p>);
}
