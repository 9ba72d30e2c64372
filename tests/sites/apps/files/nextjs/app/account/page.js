import { cookies } from "next/headers";

export default async function Account() {
  return <p>{(await cookies()).get("next-auth.session-token")?.value ?? "nobody"}</p>;
}
